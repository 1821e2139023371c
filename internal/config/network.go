package config

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// Listener is one address to serve on.
type Listener struct {
	TLS bool
	// Host is an IP address, "localhost" for both loopbacks, or "" for every interface.
	Host string
	Port string
}

func (c *Config) readListeners(e *environment) {
	name, urls := "ASPNETCORE_URLS", list(e.text("ASPNETCORE_URLS", ""), ";")
	if len(urls) == 0 {
		name = "ASPNETCORE_HTTP_PORTS"
		for _, port := range list(e.text(name, ""), ";,") {
			urls = append(urls, "http://*:"+port)
		}
	}
	if len(urls) == 0 {
		urls = []string{"http://localhost:8081"}
	}
	c.TLSCert, c.TLSKey = e.text("GSMAUTH_TLS_CERT_FILE", ""), e.text("GSMAUTH_TLS_KEY_FILE", "")
	for i, text := range urls {
		l, err := parseListener(text)
		switch {
		case err != nil:
			e.fail(name, fmt.Sprintf("entry %d %s", i+1, err))
		case l.TLS && (c.TLSCert == "" || c.TLSKey == ""):
			e.fail(name, "https:// needs a certificate and its key: set GSMAUTH_TLS_CERT_FILE and GSMAUTH_TLS_KEY_FILE")
		default:
			c.Listeners = append(c.Listeners, l)
		}
	}
}

// parseListener follows Kestrel, for which any name but localhost means every interface.
func parseListener(text string) (Listener, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return Listener{}, errors.New("is not a scheme, host and port, such as http://+:8081")
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" {
		return Listener{}, errors.New("has a path, which a listener cannot")
	}
	l := Listener{TLS: u.Scheme == "https", Port: u.Port()}
	if l.Port == "" {
		l.Port = map[bool]string{false: "80", true: "443"}[l.TLS]
	}
	if !validPort(l.Port) {
		return Listener{}, errors.New("has a port above 65535")
	}
	if _, err := netip.ParseAddr(u.Hostname()); err == nil || strings.EqualFold(u.Hostname(), "localhost") {
		l.Host = strings.ToLower(u.Hostname())
	}
	return l, nil
}

func validPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}

func (c *Config) readProxies(e *environment) {
	const name = "GSMAUTH_TRUSTED_PROXIES"
	text := e.text(name, "")
	if c.TrustedProxiesSet = text != ""; strings.EqualFold(text, "none") {
		return
	}
	for i, entry := range list(text, ",; ") {
		network, err := netip.ParsePrefix(entry)
		if address, notAddress := netip.ParseAddr(entry); notAddress == nil {
			network, err = address.Unmap().Prefix(address.Unmap().BitLen())
		}
		if err != nil || network.Addr().Is4In6() {
			e.fail(name, fmt.Sprintf("entry %d is not an address or a network: give a list such as 10.0.0.0/8,::1, or none", i+1))
		}
		c.TrustedProxies = append(c.TrustedProxies, network)
	}
}

var domainName = regexp.MustCompile(`^(?:[a-z0-9](?:[a-z0-9-]*[a-z0-9])?\.)+[a-z](?:[a-z0-9-]*[a-z0-9])?$`)

func (c *Config) readCookieDomain(e *environment) {
	const name = "GSMAUTH_COOKIE_DOMAIN"
	text := e.text(name, "")
	if domain := strings.ToLower(strings.TrimPrefix(text, ".")); domainName.MatchString(domain) {
		c.CookieDomain = domain
	} else if text != "" {
		e.fail(name, "must be a domain of yours, in ASCII and with no scheme, port or *, such as example.com")
	}
}

func list(text, separators string) (entries []string) {
	for entry := range strings.FieldsFuncSeq(text, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		if entry = strings.TrimSpace(entry); entry != "" {
			entries = append(entries, entry)
		}
	}
	return entries
}
