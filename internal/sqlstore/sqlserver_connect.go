package sqlstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"database/sql/driver"
	"fmt"
	"net"
	"strings"
	"time"

	mssql "github.com/microsoft/go-mssqldb"
	"github.com/microsoft/go-mssqldb/msdsn"

	"gsmauth/internal/dsn"
)

func (sqlServer) connector(t dsn.Target) (driver.Connector, error) {
	o := t.TDS
	trust := o.Encryption == dsn.EncryptLogin || o.TrustCertificate && o.Encryption != dsn.EncryptStrict
	secure, err := msdsn.SetupTLS(o.AuthorityFile, o.PinnedCertificate, trust, cmp.Or(o.HostInCertificate, t.Host), "1.2")
	if err != nil {
		return nil, err
	}
	if o.LegacyTLS {
		secure.MinVersion = tls.VersionTLS10
		secure.CipherSuites = []uint16{
			tls.TLS_RSA_WITH_AES_128_GCM_SHA256, tls.TLS_RSA_WITH_AES_256_GCM_SHA384,
			tls.TLS_RSA_WITH_AES_128_CBC_SHA, tls.TLS_RSA_WITH_AES_256_CBC_SHA,
		}
		for _, suite := range tls.CipherSuites() {
			secure.CipherSuites = append(secure.CipherSuites, suite.ID)
		}
	}
	return &tdsConnector{loginTimeout: t.LoginTimeout, config: msdsn.Config{
		Host: t.Host, Port: uint64(t.Port), Instance: o.Instance, Protocols: []string{"tcp"},
		Database: t.Database, User: t.User, Password: string(t.Password),
		Encryption: map[dsn.Encryption]msdsn.Encryption{
			dsn.EncryptAll: msdsn.EncryptionRequired, dsn.EncryptLogin: msdsn.EncryptionOff,
			dsn.EncryptStrict: msdsn.EncryptionStrict, dsn.EncryptNone: msdsn.EncryptionDisabled,
		}[o.Encryption],
		TLSConfig: secure, TrustServerCertificate: trust, HostInCertificateProvided: o.HostInCertificate != "",
		FailOverPartner: o.FailoverHost, FailOverPort: uint64(o.FailoverPort), ReadOnlyIntent: o.ReadOnly,
		AppName: cmp.Or(o.Application, "gsmauth"), Workstation: o.Workstation,
		// The store decides what is safe to repeat.
		DisableRetry: true,
	}}, nil
}

// tdsConnector makes the driver's login obey its context, which on its own it does not.
type tdsConnector struct {
	config       msdsn.Config
	loginTimeout time.Duration
}

// tdsConn is a connection with its socket at hand.
type tdsConn struct {
	*mssql.Conn
	socket net.Conn
}

func (c *tdsConnector) Driver() driver.Driver { return &mssql.Driver{} }

func (c *tdsConnector) Connect(ctx context.Context) (driver.Conn, error) {
	if c.loginTimeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.loginTimeout)
		defer cancel()
	}
	config := c.config
	config.TLSConfig = config.TLSConfig.Clone() // the driver writes to it
	dialer := &tdsDialer{login: ctx, host: config.Host}
	connector := mssql.NewConnectorConfig(config)
	connector.Dialer = dialer
	conn, err := connector.Connect(ctx)
	intact := dialer.release()
	switch {
	case err == nil && intact:
		return &tdsConn{conn.(*mssql.Conn), dialer.socket}, nil
	case ctx.Err() != nil:
		return nil, fmt.Errorf("the login did not finish in time: %w", ctx.Err())
	case strings.Contains(err.Error(), "protocol version"):
		return nil, fmt.Errorf("%w (the server offers only TLS 1.0 or 1.1: update it, or set GSMAUTH_SQLSERVER_LEGACY_TLS=true)", err)
	case strings.Contains(err.Error(), "x509:"):
		return nil, fmt.Errorf("%w (trust the server's certificate authority, or add TrustServerCertificate=True)", err)
	}
	return nil, err
}

// tdsDialer closes the sockets of one login if its context ends first. A login may
// take several in turn: to the browser service, a gateway, a failover partner.
type tdsDialer struct {
	login  context.Context
	host   string
	socket net.Conn // the latest
	stop   func() bool
}

// HostName makes the driver leave name resolution, which it does without a deadline,
// to DialContext. That tries a name's addresses in turn, within the one deadline.
func (d *tdsDialer) HostName() string { return d.host }

func (d *tdsDialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	d.release()
	d.socket, d.stop = socket, context.AfterFunc(d.login, func() { _ = socket.Close() })
	return socket, nil
}

// release stops watching the latest socket, and says whether it is still open.
func (d *tdsDialer) release() bool { return d.stop == nil || d.stop() }
