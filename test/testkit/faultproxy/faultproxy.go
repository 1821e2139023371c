// Package faultproxy stands between a client and a server on loopback, and breaks the link on demand.
package faultproxy

import (
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"gsmauth/test/testkit"
)

// Proxy starts out passing everything.
type Proxy struct {
	// Address is where clients connect.
	Address string
	// Accepted counts connections, and Sent the writes that clients made on them.
	Accepted, Sent atomic.Int64
	// Delay is how long each new connection waits before it is passed on.
	Delay atomic.Int64
	// Lag is how long each write of a client's waits.
	Lag atomic.Int64

	t        testing.TB
	upstream string

	mu       sync.Mutex
	listener net.Listener // nil while refusing
	silent   bool
	links    map[*link]struct{}
	judge    func(request []byte) Fate
}

// Fate is what becomes of one write of a client's.
type Fate int

// After any but Passed, the connection is of no more use.
const (
	Passed Fate = iota
	// RequestCut closes the connection in place of passing the request on.
	RequestCut
	// ReplyCut closes it in place of passing the reply back.
	ReplyCut
	// ReplyLost leaves the client waiting for the reply.
	ReplyLost
)

// Judge has judge decide on each write from now on, one call at a time.
func (p *Proxy) Judge(judge func(request []byte) Fate) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.judge = judge
}

func (p *Proxy) fateOf(request []byte) Fate {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.judge == nil {
		return Passed
	}
	return p.judge(request)
}

type link struct {
	client net.Conn
	dead   atomic.Bool // what is sent either way is lost
	doomed atomic.Bool // the next reply closes it
}

// New returns a proxy to upstream that lasts until the test ends.
func New(t testing.TB, upstream string) *Proxy {
	p := &Proxy{Address: "127.0.0.1:0", t: t, upstream: upstream, links: map[*link]struct{}{}}
	p.Heal()
	t.Cleanup(p.Refuse)
	return p
}

// Heal passes new connections again. Those that were silenced stay so.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silent = false
	p.listen()
}

// Silence makes every connection, open or new, swallow what it is sent and never answer.
func (p *Proxy) Silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.silent = true
	p.listen()
	for l := range p.links {
		l.dead.Store(true)
	}
}

// Cut closes the open connections, as a restart does.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for l := range p.links {
		_ = l.client.Close()
	}
}

// Refuse cuts the open connections and refuses new ones.
func (p *Proxy) Refuse() {
	p.mu.Lock()
	if p.listener != nil {
		_ = p.listener.Close()
		p.listener = nil
	}
	p.mu.Unlock()
	p.Cut()
}

// Open counts the connections that neither side has closed.
func (p *Proxy) Open() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.links)
}

func (p *Proxy) listen() {
	if p.listener != nil {
		return
	}
	testkit.Eventually(p.t, "the proxy's port is free", func() bool { // an outgoing connection may have borrowed it
		var err error
		p.listener, err = net.Listen("tcp", p.Address)
		return err == nil
	})
	if address := p.listener.Addr().String(); address != p.Address {
		p.Address = address
	}
	go func(listener net.Listener) {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.Accepted.Add(1)
			go p.relay(&link{client: client})
		}
	}(p.listener)
}

func (p *Proxy) relay(l *link) {
	defer l.client.Close()
	p.mu.Lock()
	refusing := p.listener == nil
	l.dead.Store(p.silent)
	p.links[l] = struct{}{}
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.links, l)
	}()
	if refusing {
		return
	}
	toServer := io.Discard
	if !l.dead.Load() {
		time.Sleep(time.Duration(p.Delay.Load()))
		server, err := net.Dial("tcp", p.upstream)
		if err != nil {
			return
		}
		defer server.Close()
		toServer = server
		go func() {
			if l.pump(l.client, server, func([]byte) bool { return !l.doomed.Load() }); !l.dead.Load() {
				_ = l.client.Close()
			}
		}()
	}
	l.pump(toServer, l.client, func(request []byte) bool {
		p.Sent.Add(1)
		time.Sleep(time.Duration(p.Lag.Load()))
		fate := p.fateOf(request)
		l.doomed.Store(fate == ReplyCut)
		if fate == ReplyLost {
			l.dead.Store(true)
		}
		return fate != RequestCut
	})
}

// pump copies until from ends or passes refuses.
func (l *link) pump(to io.Writer, from io.Reader, passes func([]byte) bool) {
	buffer := make([]byte, 16<<10)
	for {
		n, err := from.Read(buffer)
		if n > 0 && !l.dead.Load() {
			if !passes(buffer[:n]) {
				return
			}
			_, _ = to.Write(buffer[:n])
		}
		if err != nil {
			return
		}
	}
}
