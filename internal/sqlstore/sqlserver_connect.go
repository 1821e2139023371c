package sqlstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	mssql "github.com/microsoft/go-mssqldb"
	"github.com/microsoft/go-mssqldb/msdsn"

	"gsmauth/internal/dsn"
)

func (sqlServer) connector(t dsn.Target) (driver.Connector, error) {
	primary, err := newTDSConnector(t)
	if err != nil || t.TDS.FailoverHost == "" {
		return primary, err
	}
	t.Host, t.Port, t.TDS.Instance = t.TDS.FailoverHost, t.TDS.FailoverPort, ""
	partner, err := newTDSConnector(t)
	return &mirrored{Connector: primary, partner: partner}, err
}

// mirrored tries a server and its failover partner, the one that last answered first.
// The driver would let a silent server use up the deadline, and would check the
// partner's certificate against the other's name.
type mirrored struct {
	driver.Connector
	partner    driver.Connector
	failedOver atomic.Bool
}

func (m *mirrored) Connect(ctx context.Context) (driver.Conn, error) {
	first, second, failedOver := m.Connector, m.partner, m.failedOver.Load()
	if failedOver {
		first, second = second, first
	}
	deadline, _ := ctx.Deadline() // every call has one
	half, cancel := context.WithTimeout(ctx, time.Until(deadline)/2)
	defer cancel()
	conn, err := first.Connect(half)
	if err == nil {
		return conn, nil
	}
	conn, secondErr := second.Connect(ctx)
	if secondErr != nil {
		return nil, fmt.Errorf("%w; its partner: %w", err, secondErr)
	}
	m.failedOver.Store(!failedOver)
	return conn, nil
}

func newTDSConnector(t dsn.Target) (driver.Connector, error) {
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
		MultiSubnetFailover: o.MultiSubnetFailover, ReadOnlyIntent: o.ReadOnly,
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
	dialer := &tdsDialer{login: ctx, host: config.Host, race: config.MultiSubnetFailover}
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
// take several in turn: to the browser service, a gateway, the server.
type tdsDialer struct {
	login  context.Context
	host   string
	race   bool
	socket net.Conn // the latest
	stop   func() bool
}

// HostName makes the driver leave name resolution, which it does without a deadline,
// to DialContext.
func (d *tdsDialer) HostName() string { return d.host }

func (d *tdsDialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	addresses := []string{address}
	if host, port, _ := net.SplitHostPort(address); d.race {
		var err error
		if addresses, err = net.DefaultResolver.LookupHost(ctx, host); err != nil {
			return nil, err
		}
		for i := range addresses {
			addresses[i] = net.JoinHostPort(addresses[i], port)
		}
	}
	socket, err := dialAny(ctx, network, addresses)
	if err != nil {
		return nil, err
	}
	d.release()
	d.socket, d.stop = socket, context.AfterFunc(d.login, func() { _ = socket.Close() })
	return socket, nil
}

// release stops watching the latest socket, and says whether it is still open.
func (d *tdsDialer) release() bool { return d.stop == nil || d.stop() }

// dialAny dials every address at once and keeps the first that answers. An availability
// group's name has one in each subnet, of which all but one are silent.
func dialAny(ctx context.Context, network string, addresses []string) (winner net.Conn, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	conns, errs := make([]net.Conn, len(addresses)), make([]error, len(addresses))
	var wg sync.WaitGroup
	for i, address := range addresses {
		wg.Go(func() {
			if conns[i], errs[i] = new(net.Dialer).DialContext(ctx, network, address); errs[i] == nil {
				cancel()
			}
		})
	}
	wg.Wait()
	for _, conn := range conns {
		if winner == nil {
			winner = conn
		} else if conn != nil {
			_ = conn.Close()
		}
	}
	if winner == nil {
		return nil, errors.Join(errs...)
	}
	return winner, nil
}
