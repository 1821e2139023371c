package dsn

import (
	"reflect"
	"strings"
	"testing"

	"gsmauth/internal/identity"
)

func TestApplicationsConnectionStrings(t *testing.T) {
	type options = map[string]identity.Secret
	for text, want := range map[identity.Secret]Target{
		"Host=db;Port=5433;Database=d;Username=u;Password='a;b';SSL Mode=VerifyFull;Search Path=t1;Pooling=true": {
			Engine: Postgres, Host: "db", Port: 5433, Database: "d", User: "u", Password: "a;b", Options: options{"sslmode": "verify-full", "search_path": "t1"},
		},
		"server=db;uid=u;pwd=p;initial catalog=d;SslMode=Required;GuidFormat=Char36": {
			Engine: MySQL, Host: "db", Database: "d", User: "u", Password: "p", Options: options{"tls": "skip-verify"},
		},
	} {
		got, err := Policy{}.Tenant(Target{Engine: SQLite}, identity.Database{Connection: text, Engine: string(want.Engine)})
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", string(text), got, err)
		}
	}
	for text, want := range map[identity.Secret]string{
		"Host=db;Database=d;SSL Certificate=/key": "SSL Certificate",
		"Host=db;Database=d;SSL Mode=sometimes":   "SSL Mode",
		"Host=db;Database=d;Password=a;tail=cret": "needs quotes",
		"Host=db;Database=d;Psw=a;tail=cret":      "needs quotes",
		"Database=d":                              "host",
	} {
		_, err := Policy{}.Tenant(Target{Engine: Postgres}, identity.Database{Connection: text})
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "tail") {
			t.Errorf("%s: got %v", string(text), err)
		}
	}
}

func TestOnlyADatabaseBesideTheRegistryTakesItsLogin(t *testing.T) {
	registry := Target{Engine: Postgres, Host: "db", Database: "central", User: "u", Password: "p"}
	if got, err := (Policy{}).Tenant(registry, identity.Database{Beside: true, Name: "t1"}); err != nil || got.Database != "t1" || got.Password != "p" {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := (Policy{}).Tenant(registry, identity.Database{Connection: "Host=other;Database=d"}); err != nil || got.User != "" || got.Password != "" {
		t.Errorf("got %+v, %v", got, err)
	}
}
