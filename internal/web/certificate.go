package web

import (
	"bytes"
	"crypto/tls"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

// certificate is a pair of PEM files. It reads them again, rather than look at their
// dates, because renewal may copy, rename or relink them.
type certificate struct {
	certFile, keyFile string
	log               *slog.Logger
	current           atomic.Pointer[tls.Certificate]

	checking sync.Mutex
	readAt   time.Time
	failure  string // the last that was logged
}

const certificateLifetime = time.Second

// get keeps the last good pair while the files are unusable, as they are between two writes.
func (c *certificate) get(*tls.ClientHelloInfo) (*tls.Certificate, error) {
	if c.checking.TryLock() {
		defer c.checking.Unlock()
		if time.Since(c.readAt) >= certificateLifetime {
			if err := c.load(); err != nil && err.Error() != c.failure {
				c.failure = err.Error()
				c.log.Error("the TLS certificate's files are unusable, so the one in use stays", "error", err)
			}
		}
	}
	return c.current.Load(), nil
}

func (c *certificate) load() error {
	c.readAt = time.Now()
	pair, err := tls.LoadX509KeyPair(c.certFile, c.keyFile)
	if err != nil {
		return err
	}
	c.failure = ""
	if old := c.current.Swap(&pair); old != nil && !bytes.Equal(old.Certificate[0], pair.Certificate[0]) {
		c.log.Info("the TLS certificate was renewed", "expires", pair.Leaf.NotAfter)
	}
	return nil
}
