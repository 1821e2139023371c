package signin_test

import (
	"context"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"gsmauth/internal/admin/demo"
	"gsmauth/internal/lanes"
	"gsmauth/internal/password"
	"gsmauth/test/testkit"
	"gsmauth/test/testkit/site"
)

// demoServer serves a fresh demo.
type demoServer struct {
	*site.Server
	accounts []demo.Account
}

func serveDemo(t *testing.T, environ ...string) demoServer {
	t.Helper()
	hashing, err := lanes.New(lanes.Options{})
	testkit.Must(t, err)
	defer hashing.Close()
	folder, err := demo.Open(t.Context(), t.TempDir(), password.NewHasher(hashing, site.Iterations))
	testkit.Must(t, err)
	registry := folder.Environ()[0]
	return demoServer{site.New(t).Serve(append(environ, registry)...), folder.Accounts}
}

func (d demoServer) password(company, user string) string {
	for _, a := range d.accounts {
		if a.Company == company && a.Username == user {
			return a.Password
		}
	}
	panic("the demo has no " + user + " at " + company)
}

// tab is a page in a Chromium of its own. That can reach loopback and nothing else;
// names under .test lead there too, and unlike it are not a secure context.
type tab struct {
	*testing.T
	ctx context.Context

	mu       sync.Mutex
	requests []*network.Request
}

func newTab(t *testing.T) *tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testkit.Program(t, "chromium")),
		chromedp.DisableGPU, chromedp.WindowSize(1100, 800), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP *.test 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.IgnoreCertErrors, // of the server that stands in for a logo's host
	)
	ctx, expire := context.WithTimeout(context.Background(), 5*time.Minute)
	ctx, release := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b := &tab{T: t, ctx: ctx}
	var blocked []string
	t.Cleanup(func() {
		closeTab()
		release()
		expire()
		b.mu.Lock()
		defer b.mu.Unlock()
		if len(blocked) > 0 {
			t.Errorf("a page broke its own policy: %q", blocked)
		}
	})
	testkit.Must(t, chromedp.Listen(ctx, func(event any) {
		b.mu.Lock()
		defer b.mu.Unlock()
		switch e := event.(type) {
		case *network.EventRequestWillBeSent:
			b.requests = append(b.requests, e.Request)
		case *log.EventEntryAdded:
			if strings.Contains(e.Entry.Text, "Content Security Policy") {
				blocked = append(blocked, e.Entry.Text)
			}
		}
	}))
	return b
}

// staysOn fails unless every request so far went to an address that starts with one of prefixes.
func (b *tab) staysOn(prefixes ...string) {
	b.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.requests) == 0 {
		b.Error("no request was seen")
	}
	for _, r := range b.requests {
		known := strings.HasPrefix(r.URL, "data:")
		for _, prefix := range prefixes {
			known = known || strings.HasPrefix(r.URL, prefix)
		}
		if !known {
			b.Errorf("the page asked for %s", r.URL)
		}
	}
}

func (b *tab) withoutScripts() *tab {
	_, err := chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	testkit.Must(b, err)
	return b
}

func (b *tab) speak(languages string) {
	_, err := chromedp.Call(b.ctx, emulation.SetUserAgentOverride, emulation.SetUserAgentOverrideParams{UserAgent: "Chromium", AcceptLanguage: languages})
	testkit.Must(b, err)
}

func (b *tab) scheme(name string) {
	_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: name}},
	})
	testkit.Must(b, err)
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	testkit.Must(b, chromedp.Do(b.ctx, steps...))
}

// load takes a step that leads to another page, and waits for that.
func (b *tab) load(step chromedp.Action[chromedp.Void]) {
	b.Helper()
	_, err := chromedp.RunResponse(b.ctx, step)
	testkit.Must(b, err)
}

func (b *tab) open(url string) { b.Helper(); b.do(chromedp.Navigate(url)) }

func (b *tab) click(selector string) {
	b.Helper()
	if eval[bool](b, "!document.querySelector(`"+selector+"`)") {
		b.Fatalf("no %s in:\n%s", selector, b.text())
	}
	b.load(chromedp.Click(chromedp.CSS(selector)))
}

// fill uses the keyboard alone: it types where the page put the focus, with Tab
// between the values and Enter after the last.
func (b *tab) fill(values ...string) {
	b.Helper()
	testkit.Eventually(b, "a field has the focus", func() bool { return eval[bool](b, `document.activeElement.matches("input")`) })
	b.do(chromedp.KeyEvent(strings.Join(values, kb.Tab)))
	b.load(chromedp.KeyEvent(kb.Enter))
}

func eval[T any](b *tab, script string) T {
	b.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	testkit.Must(b, err)
	return value
}

func (b *tab) text() string { b.Helper(); return eval[string](b, "document.body.innerText") }

func (b *tab) shows(texts ...string) {
	b.Helper()
	got := b.text()
	for _, want := range texts {
		if !strings.Contains(got, want) {
			b.Fatalf("no %q in:\n%s", want, got)
		}
	}
}

// await is shows for a page that is still on its way.
func (b *tab) await(text string) {
	b.Helper()
	testkit.Eventually(b, "the page shows "+text, func() bool {
		got, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string](`document.readyState == "complete" ? document.body.innerText : ""`))
		return strings.Contains(got, text)
	})
}

func (b *tab) is(script, want string) {
	b.Helper()
	if got := eval[string](b, script); got != want {
		b.Fatalf("%s is %q, want %q", script, got, want)
	}
}
