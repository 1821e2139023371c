package dsn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"gsmauth/internal/identity"
)

// The platform's services paste a row's four values, unquoted, into
//
//	Server=…;Database=…;User Id=…;Password=…;TrustServerCertificate=True;
//
// so under a SQL Server registry a value may be in quotes, or be followed by options.

// sqlClientKeywords are the spellings that SqlClient 5.1 takes, which are fewer than set does.
var sqlClientKeywords = strings.Split("addr,address,app,application intent,application name,applicationintent,attachdbfilename,"+
	"attestation protocol,authentication,column encryption setting,command timeout,connect retry count,connect retry interval,"+
	"connect timeout,connection lifetime,connection timeout,connectretrycount,connectretryinterval,context connection,"+
	"current language,data source,database,enclave attestation url,encrypt,enlist,extended properties,failover partner,"+
	"failover partner spn,failoverpartnerspn,host name in certificate,hostnameincertificate,initial catalog,initial file name,"+
	"integrated security,ip address preference,ipaddresspreference,language,load balance timeout,max pool size,min pool size,"+
	"multi subnet failover,multiple active result sets,multipleactiveresultsets,multisubnetfailover,network address,packet size,"+
	"password,persist security info,persistsecurityinfo,pool blocking period,poolblockingperiod,pooling,pwd,replication,server,"+
	"server certificate,server spn,servercertificate,serverspn,timeout,transaction binding,trust server certificate,"+
	"trusted_connection,trustservercertificate,type system version,uid,user,user id,user instance,workstation id,wsid", ",")

// pasted returns the settings that the platform's services find in row. Each value is
// read alone, so that a stray quote cannot draw the password into a name that is logged.
func pasted(row identity.Database) ([]setting, error) {
	var all []setting
	for _, field := range []struct{ column, text string }{
		{"DbServer", "Server=" + row.Server}, {"DatabaseName", "Database=" + row.Name},
		{"DbUser", "User Id=" + row.User}, {"DbPassword", "Password=" + string(row.Password)},
	} {
		settings, err := splitADO(field.text)
		for _, s := range settings {
			err = cmp.Or(err, s.checkForSQLClient())
		}
		if err != nil && slices.ContainsFunc(settings, func(s setting) bool { return canonical(s.keyword) == "password" }) {
			err = errors.New("the password needs quotes around it") // the cause may quote a part of it
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", field.column, err)
		}
		all = append(all, settings...)
	}
	return all, nil
}

func (s setting) checkForSQLClient() error {
	switch {
	case !slices.Contains(sqlClientKeywords, strings.ToLower(s.keyword)):
		return fmt.Errorf("%q is not a keyword of SqlClient", s.keyword)
	case !s.quoted && quote(s.value) != s.value:
		return fmt.Errorf("the value of %q needs quotes around it", s.keyword)
	case canonical(s.keyword) == "encrypt" && strings.EqualFold(s.value, "disable"):
		return errors.New("the value of Encrypt must be True, False or Strict")
	}
	return nil
}

// quote returns value as SqlClient needs it written, which for most is as it is.
func quote(value string) string {
	if value == strings.TrimSpace(strings.Trim(value, `'"`)) && !strings.HasPrefix(value, "=") &&
		!strings.ContainsFunc(value, func(r rune) bool { return r == ';' || unicode.IsControl(r) }) {
		return value
	}
	return "'" + strings.ReplaceAll(value, "'", "''") + "'"
}

// readPasted reads row as the platform's services do.
func (p Policy) readPasted(row identity.Database) (Target, error) {
	settings, err := pasted(row)
	if err != nil {
		return Target{}, err
	}
	t := Target{Engine: SQLServer, TDS: TDS{LegacyTLS: p.LegacyTLS}}
	if err := t.apply(settings); err != nil {
		return Target{}, err
	}
	if t.TDS.PinnedCertificate != "" {
		return Target{}, errors.New(`keyword "Server Certificate": a row may not name a file`)
	}
	// One tenant's row does not lift the limits that protect the others.
	t.TDS.TrustCertificate, t.CommandTimeout, t.PoolSize = true, 0, 0
	return t, nil
}

// OnlyOurs says why the platform's services could not use a row of registry, or returns
// nil if they could, or could not read that registry at all.
func (p Policy) OnlyOurs(registry Target, row identity.Database) error {
	row = trimmed(row)
	switch {
	case registry.Engine != SQLServer:
		return nil
	case scheme.MatchString(row.Server):
		return errors.New("DbServer is a URL")
	case commaForColon(row.Server) != row.Server:
		return errors.New("DbServer has a colon before its port, where SqlClient needs a comma")
	}
	_, err := p.readPasted(row)
	return err
}

// commaForColon rewrites a DbServer that starts with [tcp:]host:port.
func commaForColon(server string) string {
	source, _, _ := strings.Cut(server, ";")
	var t Target
	if strings.Contains(source, ",") || t.readDataSource(source) != nil || t.Port == 0 {
		return server
	}
	return t.dataSource() + server[len(source):]
}

// dataSource is the value of Server that names t's.
func (t Target) dataSource() string {
	if t.Port != 0 {
		address := net.JoinHostPort(t.Host, "")
		return strings.TrimSuffix(address, ":") + "," + strconv.Itoa(t.Port)
	}
	return strings.TrimSuffix(t.Host+`\`+t.TDS.Instance, `\`)
}

// Row returns what to store in registry for the values that an operator gave, so that
// gsmauth and, where they can, the platform's services read them back. A value that is
// the same as in old, the row to be replaced, keeps the meaning that it had there.
func (p Policy) Row(registry Target, old, given identity.Database) identity.Database {
	old, given = trimmed(old), trimmed(given)
	if registry.Engine != SQLServer {
		return given
	}
	row := identity.Database{
		Server: commaForColon(given.Server), Name: quote(given.Name), User: quote(given.User), Password: identity.Secret(quote(string(given.Password))),
	}
	wasURL := scheme.MatchString(old.Server)
	old.Server = "." // which may be the faulty value that is being replaced
	if was, err := p.readPasted(old); err == nil && !wasURL {
		if given.Name == old.Name {
			row.Name, given.Name = old.Name, was.Database
		}
		if given.User == old.User {
			row.User, given.User = old.User, was.User
		}
		if given.Password == old.Password {
			row.Password, given.Password = old.Password, was.Password
		}
	}
	if !scheme.MatchString(given.Server) {
		return row
	}
	if plain, ok := p.withoutURL(registry, given); ok {
		return plain
	}
	return given
}

// withoutURL returns a row that has a sqlserver:// URL in the platform's form, if that can say the same.
func (p Policy) withoutURL(registry Target, row identity.Database) (identity.Database, bool) {
	want, err := p.Tenant(registry, row)
	u, urlErr := url.Parse(row.Server)
	if err != nil || urlErr != nil || want.Engine != SQLServer {
		return row, false
	}
	row = identity.Database{
		Server: want.dataSource(), Name: quote(want.Database), User: quote(want.User), Password: identity.Secret(quote(string(want.Password))),
	}
	query := u.Query()
	for _, key := range slices.Sorted(maps.Keys(query)) {
		if !slices.Contains([]string{"server", "database", "user", "password", "trustservercertificate"}, canonical(key)) {
			row.Server += ";" + key + "=" + quote(query.Get(key))
		}
	}
	got, err := p.Tenant(registry, row)
	return row, err == nil && reflect.DeepEqual(got, want)
}
