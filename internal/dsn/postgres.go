package dsn

import (
	"errors"
	"net/url"
	"strconv"
	"strings"

	"gsmauth/internal/identity"
)

// cutHostList takes out of a URL the hosts that libpq can read and net/url cannot:
// several, or a socket's folder. It leaves any other URL whole.
func cutHostList(text string) (rest, hosts string) {
	_, authority, _ := strings.Cut(text, "://")
	start := len(text) - len(authority)
	if end := strings.IndexAny(authority, "/?#"); end >= 0 {
		authority = authority[:end]
	}
	login := strings.LastIndex(authority, "@") + 1
	if hosts = authority[login:]; !strings.Contains(hosts, ",") && !strings.HasPrefix(strings.ToUpper(hosts), "%2F") {
		return text, ""
	}
	return text[:start+login] + text[start+len(authority):], hosts
}

// readHostList takes libpq's host[:port],host[:port]. It leaves the hosts in Host and
// the ports in the option port, each joined by commas.
func (t *Target) readHostList(text string) error {
	var hosts, ports []string
	for entry := range strings.SplitSeq(text, ",") {
		var one Target
		entry, err := url.PathUnescape(strings.TrimSpace(entry))
		switch {
		case err != nil || strings.Contains(entry, ","):
			err = errors.New("a host is not a host name or address")
		case strings.HasPrefix(entry, "/"):
			folder, port, hasPort := strings.Cut(entry, ":")
			if one.Host = folder; hasPort {
				one.Port, err = parsePort(port)
			}
		default:
			err = one.readHostPort(entry)
		}
		if err != nil {
			return err
		}
		port := ""
		if one.Port != 0 {
			port = strconv.Itoa(one.Port)
		}
		hosts, ports = append(hosts, one.Host), append(ports, port)
	}
	t.Host = strings.Join(hosts, ",")
	if list := strings.Join(ports, ","); t.Options["port"] == "" && strings.Trim(list, ",") != "" {
		t.Options["port"] = identity.Secret(list)
	}
	return nil
}
