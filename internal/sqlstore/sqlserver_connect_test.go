package sqlstore

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"errors"
	"io"
	"math/big"
	"net"
	"strings"
	"testing"
	"time"

	"gsmauth/internal/dsn"
	"gsmauth/internal/identity"
	"gsmauth/internal/testkit"
	"gsmauth/internal/testkit/faultproxy"
)

// These tests need no SQL Server: a stand-in speaks TDS up to the end of the TLS handshake.

// packets carries bytes in TDS pre-login packets.
type packets struct {
	net.Conn
	unread bytes.Buffer
}

func (p *packets) Read(b []byte) (int, error) {
	if p.unread.Len() == 0 {
		var header [8]byte
		if _, err := io.ReadFull(p.Conn, header[:]); err != nil {
			return 0, err
		}
		if _, err := io.CopyN(&p.unread, p.Conn, int64(binary.BigEndian.Uint16(header[2:]))-8); err != nil {
			return 0, err
		}
	}
	return p.unread.Read(b)
}

func (p *packets) Write(b []byte) (int, error) { return len(b), p.send(0x12, b) }

func (p *packets) send(kind byte, body []byte) error {
	header := append(binary.BigEndian.AppendUint16([]byte{kind, 1}, uint16(len(body)+8)), 0, 0, 1, 0)
	_, err := p.Conn.Write(append(header, body...))
	return err
}

type handshake struct {
	wantsAll bool // the client asked to encrypt more than the login
	err      error
}

func greet(conn net.Conn, config *tls.Config) handshake {
	defer conn.Close()
	p := &packets{Conn: conn}
	request := make([]byte, 4096)
	if _, err := p.Read(request); err != nil {
		return handshake{err: err}
	}
	const encryption = 1
	option := request
	for option[0] != encryption {
		option = option[5:]
	}
	asked := request[binary.BigEndian.Uint16(option[1:])]
	err := p.send(0x04, []byte{encryption, 0, 6, 0, 1, 0xff, asked})
	return handshake{asked == 1, errors.Join(err, tls.Server(p, config).Handshake())}
}

// selfMade returns a certificate like SQL Server's own: self-signed, with a negative serial number.
func selfMade(t *testing.T) tls.Certificate {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	testkit.Must(t, err)
	template := &x509.Certificate{SerialNumber: big.NewInt(0x7abcdef1), NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, &key.PublicKey, key)
	testkit.Must(t, err)
	der[bytes.Index(der, template.SerialNumber.Bytes())] |= 0x80
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: template}
}

func connectTo(t *testing.T, policy dsn.Policy, address, options string) error {
	target, err := policy.Parse("UID=u;PWD=s3cret;Server=" + strings.Replace(address, ":", ",", 1) + ";" + options)
	testkit.Must(t, err)
	registry, err := OpenRegistry(target, time.Hour)
	testkit.Must(t, err)
	defer registry.Close()
	_, err = registry.Tenants(t.Context())
	if !errors.Is(err, identity.ErrUnavailable) {
		t.Fatalf("%s: %v", options, err)
	}
	return err
}

func TestSQLServerEncryption(t *testing.T) {
	t.Parallel()
	certificate := selfMade(t)
	for _, tc := range []struct {
		options    string
		legacy     bool
		maxVersion uint16
		wantsAll   bool
		refusal    string
	}{
		{"", false, tls.VersionTLS12, true, "TrustServerCertificate=True"},
		{"TrustServerCertificate=True", false, tls.VersionTLS12, true, ""},
		{"Encrypt=False", false, tls.VersionTLS12, false, ""},
		{"TrustServerCertificate=True", false, tls.VersionTLS10, true, "GSMAUTH_SQLSERVER_LEGACY_TLS"},
		{"TrustServerCertificate=True", true, tls.VersionTLS10, true, ""},
	} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		testkit.Must(t, err)
		result := make(chan handshake, 1)
		go func() {
			defer listener.Close()
			conn, err := listener.Accept()
			if err != nil {
				result <- handshake{err: err}
				return
			}
			result <- greet(conn, &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS10, MaxVersion: tc.maxVersion})
		}()
		err = connectTo(t, dsn.Policy{LegacyTLS: tc.legacy}, listener.Addr().String(), tc.options)
		if got := <-result; got.wantsAll != tc.wantsAll || (got.err == nil) != (tc.refusal == "") || !strings.Contains(err.Error(), tc.refusal) {
			t.Errorf("%+v: the server saw %+v, and the client %v", tc, got, err)
		}
	}
}

// With an hour's deadline, only the string's own limit can end these calls.
func TestSQLServerTimeoutsEndASilentLogin(t *testing.T) {
	t.Parallel()
	silent := faultproxy.New(t, "")
	silent.Silence()
	for _, options := range []string{"Connect Timeout=1", "Command Timeout=1"} {
		if err := connectTo(t, dsn.Policy{}, silent.Address, options); !strings.Contains(err.Error(), "in time") {
			t.Errorf("%s: %v", options, err)
		}
	}
	testkit.Eventually(t, "the sockets are closed", func() bool { return silent.Open() == 0 })
}

func TestSQLServerPartnerIsTriedWhenThePrimaryIsSilent(t *testing.T) {
	t.Parallel()
	primary, partner := faultproxy.New(t, ""), faultproxy.New(t, "")
	primary.Silence()
	err := connectTo(t, dsn.Policy{}, primary.Address, "Command Timeout=3;MultiSubnetFailover=True;Failover Partner="+partner.Address)
	if primary.Accepted.Load() != 1 || partner.Accepted.Load() != 1 {
		t.Errorf("%d and %d connections: %v", primary.Accepted.Load(), partner.Accepted.Load(), err)
	}
}

func TestDialAnyKeepsOneConnection(t *testing.T) {
	t.Parallel()
	live := faultproxy.New(t, "")
	live.Silence()
	conn, err := dialAny(t.Context(), "tcp", []string{testkit.FreeAddress(t), live.Address, live.Address})
	testkit.Must(t, err)
	defer conn.Close()
	testkit.Eventually(t, "one connection is left", func() bool { return live.Open() == 1 })
}
