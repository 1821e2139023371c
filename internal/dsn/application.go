package dsn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"gsmauth/internal/identity"
)

// ofApplication reads the row of an application that is not the platform: a connection
// string, or else a database beside the registry, on its server and with its login.
func (p Policy) ofApplication(registry Target, row identity.Database) (t Target, err error) {
	if t = registry; row.Beside {
		t.Options = maps.Clone(t.Options)
	} else if t, err = p.readConnection(cmp.Or(Engine(row.Engine), registry.Engine), string(row.Connection)); err != nil {
		return Target{}, fmt.Errorf("the connection string: %w", err)
	}
	if row.User != "" {
		t.User, t.Password = row.User, row.Password
	}
	t.Database = cmp.Or(row.Name, t.Database)
	return t, nil
}

func (p Policy) readConnection(engine Engine, text string) (Target, error) {
	t := Target{Engine: engine, TDS: TDS{LegacyTLS: p.LegacyTLS}, Options: map[string]identity.Secret{}}
	if scheme.MatchString(text) {
		return t, t.readURL(text)
	}
	settings, err := splitADO(text)
	if err == nil && engine == SQLServer {
		err = t.apply(settings)
	} else if err == nil {
		err = t.applyProvider(settings)
	}
	if err != nil { // which may quote the tail of a password that holds a semicolon
		for _, s := range settings {
			if word := canonical(s.keyword); cmp.Or(providerSynonyms[word], word) == "password" && !s.quoted && strings.Contains(err.Error(), "keyword") {
				return t, fmt.Errorf("it has a keyword or a value that is not supported for %s, or a password that needs quotes", engine)
			}
		}
	}
	return t, err
}

// providerSynonyms are those of Npgsql, MySqlConnector and Microsoft.Data.Sqlite that SqlClient lacks.
var providerSynonyms = map[string]string{
	"host": "server", "filename": "server", "db": "database", "username": "user", "psw": "password",
}

// providerTuning are their keywords that change nothing of which rows are found, or how safely.
var providerTuning = []string{
	"pooling", "minpoolsize", "minimumpoolsize", "maxpoolsize", "maximumpoolsize", "connecttimeout", "commandtimeout", "defaultcommandtimeout",
	"defaulttimeout", "connectionlifetime", "connectionidlelifetime", "connectionidletimeout", "connectionpruninginterval", "connectionreset",
	"cancellationtimeout", "keepalive", "tcpkeepalive", "tcpkeepalivetime", "tcpkeepaliveinterval", "applicationname", "enlist", "autoenlist",
	"persistsecurityinfo", "includeerrordetail", "logparameters", "noresetonclose", "multiplexing", "maxautoprepare", "autoprepareminusages",
	"readbuffersize", "writebuffersize", "timezone", "encoding", "clientencoding", "servercompatibilitymode", "loadbalancehosts", "loadbalance",
	"charset", "characterset", "allowuservariables", "allowpublickeyretrieval", "allowzerodatetime", "convertzerodatetime", "datetimekind",
	"treattinyasboolean", "useaffectedrows", "usecompression", "usexatransactions", "ignorecommandtransaction", "ignoreprepare", "guidformat",
	"allowloadlocalinfile", "pipelining", "cache", "mode", "foreignkeys", "recursivetriggers", "trustservercertificate",
}

// sslModes maps both providers' SslMode to libpq's sslmode and the MySQL driver's tls.
var sslModes = map[string][2]identity.Secret{
	"disable": {"disable", "false"}, "disabled": {"disable", "false"}, "none": {"disable", "false"},
	"allow": {"allow", "preferred"}, "prefer": {"prefer", "preferred"}, "preferred": {"prefer", "preferred"},
	"require": {"require", "skip-verify"}, "required": {"require", "skip-verify"},
	"verifyca": {"verify-ca", "true"}, "verifyfull": {"verify-full", "true"},
}

func (t *Target) applyProvider(settings []setting) (err error) {
	var server, port string
	for _, s := range settings {
		name := canonical(s.keyword)
		switch name = cmp.Or(providerSynonyms[name], name); {
		case name == "server":
			server = s.value
		case name == "port":
			port = s.value
		case name == "database", name == "user", name == "password" && t.Engine != SQLite:
			err = t.set(name, s.value)
		case name == "sslmode":
			switch mode, known := sslModes[strings.ToLower(strings.ReplaceAll(s.value, "-", ""))]; {
			case !known:
				err = errors.New("is not a mode of Npgsql or MySqlConnector")
			case t.Engine == Postgres:
				t.Options["sslmode"] = mode[0]
			default:
				t.Options["tls"] = mode[1]
			}
		case t.Engine == Postgres && postgresKeywords[name] != "":
			t.Options[postgresKeywords[name]] = identity.Secret(s.value)
		case !slices.Contains(providerTuning, name):
			err = fmt.Errorf("is not supported for %s", t.Engine)
		}
		if err != nil {
			return fmt.Errorf("keyword %q %w", s.keyword, err)
		}
	}
	if port != "" {
		if t.Port, err = parsePort(port); err != nil {
			return err
		}
	}
	switch {
	case t.Engine == SQLite:
		t.Database = server
		return nil
	case t.Engine == Postgres && (strings.Contains(server, ",") || strings.HasPrefix(server, "/")):
		return t.readHostList(server)
	}
	return t.readHostPort(server)
}

// postgresKeywords maps Npgsql's keywords to libpq's options.
var postgresKeywords = map[string]string{
	"searchpath": "search_path", "options": "options", "rootcertificate": "sslrootcert", "targetsessionattributes": "target_session_attrs",
}
