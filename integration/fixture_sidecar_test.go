package integration

import (
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"scopegate/integration/child"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// A token is one entry of a token file.
type token struct {
	Name     string   `json:"name"`
	Secret   string   `json:"token"`
	Scopes   []string `json:"scopes"`
	Sessions string   `json:"sessions,omitempty"`
}

func newToken(name string, scopes ...string) token {
	return token{Name: name, Secret: "secret-of-" + name + "-0123456789", Scopes: scopes}
}

// The tokens that a sidecar has unless a test says otherwise.
var (
	guestToken  = newToken("guest", "write", "agents:hackathon")
	viewerToken = newToken("viewer", "read", "agents:hackathon")
	teamToken   = newToken("team", "write", "agents:hackathon", "agents:payme")
	readToken   = newToken("dashboard", "read")
	writeToken  = newToken("bot", "write")
	adminToken  = newToken("deputy", "admin")
)

// login presents the token and asks for these scopes, or else for all it has.
func (tok token) login(scopes ...string) client.Login {
	return client.Login{Auth: client.Auth{Token: tok.Secret}, Scopes: scopes}
}

// tokenFile returns the text of a token file. JSON is YAML too.
func tokenFile(t *testing.T, tokens ...token) string {
	t.Helper()
	text, err := json.Marshal(map[string][]token{"tokens": tokens})
	must(t, err)
	return string(text)
}

// env holds environment variables. An empty value unsets one.
type env map[string]string

// A sidecar is a scopegate process.
type sidecar struct {
	*child.Process
	env       env
	addr, ops string
	tap       *tap // sees nothing if the test has set SCOPEGATE_UPSTREAM
}

// startSidecar starts scopegate in front of the shared gateway, with the
// settings applied over the defaults below, and waits until it is ready.
func startSidecar(t *testing.T, settings ...env) *sidecar {
	t.Helper()
	s := launchSidecar(t, settings...)
	s.waitListening(t)
	s.waitReady(t)
	return s
}

// launchSidecar is startSidecar without the waiting.
func launchSidecar(t *testing.T, settings ...env) *sidecar {
	t.Helper()
	must(t, dependOnSources())
	s := &sidecar{tap: startTap(t, shared.Addr())}
	s.env = env{
		"SCOPEGATE_LISTEN":       "127.0.0.1:0",
		"SCOPEGATE_OPS_LISTEN":   "127.0.0.1:0",
		"SCOPEGATE_UPSTREAM":     "ws://" + s.tap.addr,
		"SCOPEGATE_STATE_DIR":    t.TempDir(),
		"SCOPEGATE_LOG_FORMAT":   "json",
		"SCOPEGATE_TOKENS":       tokenFile(t, guestToken, viewerToken, teamToken, readToken, writeToken, adminToken),
		"OPENCLAW_GATEWAY_TOKEN": gateway.Token,
		"GORACE":                 "atexit_sleep_ms=0",
	}
	for _, setting := range settings {
		maps.Copy(s.env, setting)
	}
	s.launch(t)
	return s
}

func (s *sidecar) launch(t *testing.T) {
	t.Helper()
	process, err := child.Start(t.TempDir(), s.environ(), binary)
	must(t, err)
	s.Process = process
	t.Cleanup(func() {
		process.Stop()
		log := process.Output()
		if strings.Contains(log, "WARNING: DATA RACE") || strings.Contains(log, " [running]:") {
			t.Errorf("scopegate raced or panicked:\n%s", log)
		} else if t.Failed() {
			t.Logf("the end of scopegate's log:\n%s", log[max(0, len(log)-2000):])
		}
	})
}

func (s *sidecar) environ() []string {
	var environ []string
	for name, value := range s.env {
		if value != "" {
			environ = append(environ, name+"="+value)
		}
	}
	return environ
}

// waitListening learns the sidecar's addresses from its log.
func (s *sidecar) waitListening(t *testing.T) {
	t.Helper()
	eventually(t, "scopegate to listen", func() bool {
		if s.hasExited() {
			t.Fatalf("scopegate exited with %d", s.ExitCode())
		}
		for line := range strings.Lines(s.Output()) {
			var entry struct {
				Msg  string `json:"msg"`
				Addr string `json:"addr"`
				Ops  string `json:"ops"`
			}
			if json.Unmarshal([]byte(line), &entry) == nil && entry.Msg == "listening" {
				s.addr, s.ops = entry.Addr, entry.Ops
				return true
			}
		}
		return false
	})
}

func (s *sidecar) waitReady(t *testing.T) {
	t.Helper()
	eventually(t, "scopegate to be ready", func() bool {
		return s.probe(t, "/readyz").status == http.StatusOK
	})
}

func (s *sidecar) hasExited() bool {
	select {
	case <-s.Exited():
		return true
	default:
		return false
	}
}

// url is where callers open their WebSocket.
func (s *sidecar) url() string {
	if s.env["SCOPEGATE_TLS_CERT"] != "" {
		return "wss://" + s.addr
	}
	return "ws://" + s.addr
}

// probe asks the operations listener.
func (s *sidecar) probe(t *testing.T, path string) response {
	t.Helper()
	return fetch(t, newRequest(t, http.MethodGet, s.ops, path, ""))
}

// A response is an HTTP response, read to its end.
type response struct {
	status int
	header http.Header
	body   string
}

// newRequest builds a request whose target goes on the wire exactly as given.
// A body is taken to be JSON.
func newRequest(t *testing.T, method, addr, target, body string) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(patience(t), method, "http://"+addr, strings.NewReader(body))
	must(t, err)
	req.URL.Opaque = target
	req.Close = true
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	return req
}

// fetch makes one request and follows no redirect.
func fetch(t *testing.T, req *http.Request) response {
	t.Helper()
	res, err := http.DefaultTransport.RoundTrip(req)
	must(t, err)
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	must(t, err)
	return response{res.StatusCode, res.Header, string(body)}
}

// writeFile writes a file that lasts as long as the test, and returns its path.
func writeFile(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}
