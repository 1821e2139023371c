FROM --platform=$BUILDPLATFORM golang:1.26-alpine AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY cmd cmd
COPY internal internal
ARG TARGETARCH
ARG VERSION
RUN CGO_ENABLED=0 GOARCH=$TARGETARCH go build -trimpath \
    -ldflags "-s -w -X gsmauth/internal/cli.release=$VERSION" -o /gsmauth ./cmd/gsmauth

# Not scratch: the platform's compose file checks health with sh and wget.
FROM alpine:3.22
RUN apk add --no-cache ca-certificates wget \
 && adduser -D -H -u 1001 gsmauth \
 && install -d -o gsmauth -g gsmauth -m 700 /var/lib/gsmauth
COPY --from=build /gsmauth /usr/local/bin/gsmauth
USER 1001:1001
# The state file is made in the working directory.
WORKDIR /var/lib/gsmauth
VOLUME /var/lib/gsmauth
ENV ASPNETCORE_URLS=http://+:8081
EXPOSE 8081
HEALTHCHECK --interval=30s --timeout=5s CMD wget -q -O /dev/null http://localhost:8081/health || exit 1
ENTRYPOINT ["gsmauth"]
CMD ["serve"]
