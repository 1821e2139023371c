package sqlstore

import (
	"context"
	"database/sql/driver"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"gsmauth/internal/dsn"
)

func (postgres) connector(t dsn.Target) (driver.Connector, error) {
	options := url.Values{"application_name": {"gsmauth"}}
	for name, value := range map[string]string{"host": t.Host, "user": t.User, "dbname": t.Database} {
		if value != "" {
			options.Set(name, value)
		}
	}
	if t.Port != 0 {
		options.Set("port", strconv.Itoa(t.Port))
	}
	for name, value := range t.Options {
		options.Set(name, string(value))
	}
	options.Set("client_encoding", "UTF8")
	// libpq's URLs have no + for a space.
	config, err := pgx.ParseConfig("postgres:///?" + strings.ReplaceAll(options.Encode(), "+", "%20"))
	if err != nil {
		// The driver quotes the whole string first, and its options may hold a secret.
		_, cause, _ := strings.Cut(err.Error(), "`: ")
		return nil, fmt.Errorf("an option is wrong: %s", cause)
	}
	if t.Password != "" {
		config.Password = string(t.Password)
	}
	dial := config.DialFunc
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		if ctx.Value(loginKey{}) != nil {
			return dial(ctx, network, address)
		}
		// The driver is asking the server to cancel an abandoned query. Left alone it
		// would hold this socket open to a silent server for 15 s.
		ctx, cancel := context.WithTimeout(ctx, cancelGrace)
		defer cancel()
		conn, err := dial(ctx, network, address)
		if err == nil {
			time.AfterFunc(cancelGrace, func() { _ = conn.Close() })
		}
		return conn, err
	}
	return postgresConnector{stdlib.GetConnector(*config)}, nil
}

const cancelGrace = 500 * time.Millisecond

type loginKey struct{}

// postgresConnector marks the dials that open a session.
type postgresConnector struct{ driver.Connector }

func (c postgresConnector) Connect(ctx context.Context) (driver.Conn, error) {
	return c.Connector.Connect(context.WithValue(ctx, loginKey{}, true))
}
