# The platform's gateway in Traefik. Put this file and routes.yml in /etc/traefik/; see docs/gateway.md.
global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  web:
    address: ":8080"
    http:
      encodeQuerySemicolons: true # or they would become &

providers:
  file:
    filename: /etc/traefik/routes.yml
