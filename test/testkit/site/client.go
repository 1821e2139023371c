package site

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"gsmauth/test/testkit"
)

// Reply is a response, with its envelope read if it has one.
type Reply struct {
	Status int
	Header http.Header
	Body   string

	Message, ErrorType, TraceID, Details string
	Data                                 struct {
		Token, ExpiresAtUTC, Secret, URI string
		RecoveryCodes                    []string
		User                             struct{ IDUser, Username string }
	}
}

// Cookie returns the cookie that the reply sets, or nil.
func (r Reply) Cookie(name string) *http.Cookie {
	for _, cookie := range (&http.Response{Header: r.Header}).Cookies() {
		if cookie.Name == name {
			return cookie
		}
	}
	return nil
}

// Do sends a request with headers given as "Name: value", and checks the reply against
// the OpenAPI document. It may be called from any goroutine; Status is 0 if it failed.
func (s *Server) Do(method, path, body string, headers ...string) (reply Reply) {
	t := s.site.t
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, s.URL+path, strings.NewReader(body))
	if err != nil {
		t.Error(err)
		return reply
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	response, err := s.Client.Do(request)
	if err != nil {
		t.Error(err)
		return reply
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err == nil {
		_ = json.Unmarshal(text, &reply) // pages are not JSON; conforms checks the rest
		err = conforms(request, response, text)
	}
	if err != nil {
		t.Errorf("%s %s: %v", method, path, err)
	}
	reply.Status, reply.Header, reply.Body = response.StatusCode, response.Header, string(text)
	return reply
}

// MetricsURL is where a server started with GSMAUTH_METRICS_ADDRESS has its metrics.
func (s *Server) MetricsURL() string { return s.Lines("serving metrics")[0].URL }

// Get returns the text at a URL.
func (s *Server) Get(url string) string {
	s.site.t.Helper()
	response, err := s.Client.Get(url)
	testkit.Must(s.site.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	testkit.Must(s.site.t, err)
	return string(text)
}

// JSON is the header of a JSON body.
const JSON = "Content-Type: application/json"

// Bearer is the header that carries token.
func Bearer(token string) string { return "Authorization: Bearer " + token }

// LoginBody is the JSON of a login.
func LoginBody(company, user, password string) string {
	body, _ := json.Marshal(struct{ IDCompany, User, Password string }{company, user, password})
	return string(body)
}

// Login posts to the login route.
func (s *Server) Login(company, user, password string, headers ...string) Reply {
	s.site.t.Helper()
	return s.Do(http.MethodPost, "/api/v1/auth/login", LoginBody(company, user, password), append([]string{JSON}, headers...)...)
}

// Token logs in with Password, and ends the test if that fails.
func (s *Server) Token(company, user string) string {
	s.site.t.Helper()
	reply := s.Login(company, user, Password)
	if reply.Status != http.StatusOK {
		s.site.t.Fatalf("login of %s at %s: %d %s", user, company, reply.Status, reply.Body)
	}
	return reply.Data.Token
}

// Verify returns the status that the verify route gives token.
func (s *Server) Verify(token string) int {
	s.site.t.Helper()
	return s.Do(http.MethodGet, "/api/v1/auth/verify", "", Bearer(token)).Status
}

// OpenAPI returns the service's OpenAPI document.
var OpenAPI = sync.OnceValues(func() (*openapi3.T, error) {
	return openapi3.NewLoader().LoadFromFile(testkit.Path("internal/web/swagger/openapi.json"))
})

func conforms(request *http.Request, response *http.Response, body []byte) error {
	document, err := OpenAPI()
	if err != nil {
		return err
	}
	for path, item := range document.Paths.Map() {
		if operation := item.Operations()[request.Method]; operation != nil && strings.EqualFold(path, request.URL.Path) {
			return openapi3filter.ValidateResponse(request.Context(), &openapi3filter.ResponseValidationInput{
				RequestValidationInput: &openapi3filter.RequestValidationInput{
					Request: request, Route: &routers.Route{Spec: document, Path: path, PathItem: item, Method: request.Method, Operation: operation},
				},
				Status: response.StatusCode, Header: response.Header, Body: io.NopCloser(bytes.NewReader(body)),
				Options: &openapi3filter.Options{IncludeResponseStatus: true},
			})
		}
	}
	return nil
}
