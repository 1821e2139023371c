package web

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"gsmauth/internal/web/visit"
	"gsmauth/test/testkit"
)

func TestPanicGives500AndOneLogLine(t *testing.T) {
	var log bytes.Buffer
	h := New(Options{Log: slog.New(slog.NewJSONHandler(&log, nil)), Page: func(v *visit.Visit) {
		v.SetCookie(http.Cookie{Name: "half", Value: "done"})
		panic("boom")
	}})
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/login", nil))
	var reply struct{ Message, ErrorType, TraceID string }
	testkit.Must(t, json.Unmarshal(w.Body.Bytes(), &reply))
	var line struct {
		Error   string
		TraceID string `json:"trace_id"`
	}
	testkit.Must(t, json.Unmarshal(log.Bytes(), &line))
	if w.Code != http.StatusInternalServerError || reply.Message != "Unexpected error." || reply.ErrorType != "Internal" ||
		strings.Contains(w.Body.String(), "boom") || w.Header().Get("Set-Cookie") != "" {
		t.Errorf("got %d %v %s", w.Code, w.Header(), w.Body)
	}
	if line.TraceID != reply.TraceID || !strings.Contains(line.Error, "boom") {
		t.Errorf("logged %s", &log)
	}
}

func TestOpenAPIListsEveryRoute(t *testing.T) {
	text, err := swaggerFiles.ReadFile("swagger/openapi.json")
	testkit.Must(t, err)
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	testkit.Must(t, json.Unmarshal(text, &document))
	h := New(Options{}).(*handler)
	if len(document.Paths) != len(h.routes) {
		t.Errorf("%d paths for %d routes", len(document.Paths), len(h.routes))
	}
	for path, operations := range document.Paths {
		for method := range operations {
			if r := h.route(&url.URL{Path: path}); r.name == "none" || r.methods != nil && !slices.Contains(r.methods, strings.ToUpper(method)) {
				t.Errorf("%s %s is not served", method, path)
			}
		}
	}
}

func FuzzBody(f *testing.F) {
	for _, seed := range []string{
		`{"user":"a"}`, `{"USER":"\ud83d\ude00","x":[{}]}`, `{"user":"\ud83d"}`, `{"user":"\\ud83d"}`, `{"user":"a",}`, `{"user":1}x`, "\xfe\xff\x00{",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if text, ok := fromUTF16(body, false); ok && !utf8.Valid(text) {
			t.Errorf("%q became %q", body, text)
		}
		fields, err := parseFields(body, []string{"User"})
		if err != nil {
			return
		}
		// What is accepted is JSON, and no character in it was replaced.
		lower := bytes.ToLower(bytes.ToValidUTF8(body, nil))
		replaced := strings.Contains(fields[0], "\ufffd") && !bytes.Contains(lower, []byte("\ufffd")) && !bytes.Contains(lower, []byte(`\ufffd`))
		if !json.Valid(body) || replaced || strings.TrimSpace(fields[0]) == "" {
			t.Errorf("%q gave %q", body, fields[0])
		}
	})
}
