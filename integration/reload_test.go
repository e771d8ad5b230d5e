package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/coder/websocket"

	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

// files holds the text of files by their names.
type files map[string]string

// An update replaces files in a directory.
type update func(t *testing.T, dir string, content files)

func writeInPlace(t *testing.T, dir string, content files) {
	t.Helper()
	for name, text := range content {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
}

// swapSymlink updates a volume as the kubelet does. Each file is a link into
// ..data, and that is a link to the current version.
func swapSymlink(t *testing.T, dir string, content files) {
	t.Helper()
	version, data := filepath.Join(dir, ".."+rand.Text()), filepath.Join(dir, "..data")
	must(t, os.Mkdir(version, 0o700))
	writeInPlace(t, version, content)
	old, _ := os.Readlink(data) // there is none at first
	must(t, os.Symlink(version, data+"_tmp"))
	must(t, os.Rename(data+"_tmp", data))
	if old != "" {
		must(t, os.RemoveAll(old))
		return
	}
	for name := range content {
		must(t, os.Symlink(filepath.Join("..data", name), filepath.Join(dir, name)))
	}
}

func forEachUpdate(t *testing.T, test func(t *testing.T, put update)) {
	for name, put := range map[string]update{"in place": writeInPlace, "by symlink swap": swapSymlink} {
		t.Run(name, func(t *testing.T) { test(t, put) })
	}
}

// startWithTokenFile returns a sidecar, and the function that replaces its token file.
func startWithTokenFile(t *testing.T, put update, text string, settings ...env) (s *sidecar, replace func(text string)) {
	t.Helper()
	dir := t.TempDir()
	replace = func(text string) { put(t, dir, files{"tokens.yaml": text}) }
	replace(text)
	return startSidecar(t, append(settings, env{"SCOPEGATE_TOKENS": "", "SCOPEGATE_TOKENS_FILE": filepath.Join(dir, "tokens.yaml")})...), replace
}

func TestReloadOfTokens(t *testing.T) {
	forEachUpdate(t, func(t *testing.T, put update) {
		s, replace := startWithTokenFile(t, put, tokenFile(t, guestToken, teamToken, writeToken))
		kept, narrowed, dropped := s.connect(t, guestToken.login()), s.connect(t, teamToken.login()), s.connect(t, writeToken.login())
		upstream := dropped.link(t)

		replace(tokenFile(t, readToken, newToken("team", "write", "agents:payme"), guestToken))

		for _, c := range []*caller{narrowed, dropped} {
			wantEqual(t, "the close", c.waitClosed(t), client.CloseError{Code: websocket.StatusPolicyViolation, Reason: "unauthorized: access was revoked"})
		}
		_ = upstream.waitEnded(t)
		kept.do(t, "agents.list", nil)
		s.connect(t, readToken.login()).do(t, "agents.list", nil)
		wantSet(t, "the narrowed token's agents", s.connect(t, teamToken.login()).agents(t).ids(), gateway.Payme)
		s.wantKeptOut(t, "AUTH_TOKEN_MISMATCH", writeToken.login())
		s.waitAudit(t, auditLine{Event: "revocation", Caller: "token file", Subject: "token:bot"})
		s.waitAudit(t, auditLine{Event: "grant", Caller: "token file", Subject: "token:dashboard", Scopes: []string{scopeRead}})
	})
}

func TestReloadEndsTheStreamsOfChangedTokensAlone(t *testing.T) {
	s, replace := startWithTokenFile(t, swapSymlink, tokenFile(t, guestToken, teamToken), inFrontOfStandIn(t, usualStandIn))
	_, kept := s.bearer(guestToken.Secret).startStream(t)
	_, narrowed := s.bearer(teamToken.Secret).startStream(t)

	replace(tokenFile(t, guestToken, newToken("team", "read", scopeHackathon)))

	rest, err := io.ReadAll(narrowed)
	must(t, err)
	wantContains(t, "the end of the stream", string(rest), "revoked")
	// It would have got no further than the other, had it ended too.
	_, err = io.CopyN(io.Discard, kept, int64(len(rest))+2000)
	must(t, err)
}

func TestReloadKeepsTheTokensOverABadFile(t *testing.T) {
	skipIfSlow(t)
	for name, tc := range map[string]struct{ text, problem string }{
		"unknown scope": {tokenFile(t, readToken, newToken("typo", "wirte")), "wirte"},
		"cut short":     {tokenFile(t, readToken)[:30], "SCOPEGATE_TOKENS_FILE"},
		"empty":         {"", "SCOPEGATE_TOKENS_FILE"},
	} {
		t.Run(name, func(t *testing.T) {
			s, replace := startWithTokenFile(t, writeInPlace, tokenFile(t, guestToken))
			guest := s.connect(t, guestToken.login())

			replace(tc.text)

			s.waitLog(t, "the token file is bad; keeping the tokens in force")
			s.waitLog(t, tc.problem)
			guest.do(t, "agents.list", nil)
			s.connect(t, guestToken.login())
			s.wantKeptOut(t, "AUTH_TOKEN_MISMATCH", readToken.login())

			replace("tokens: []")
			guest.waitClosed(t)
		})
	}
}

// newCertificate returns tls.crt and tls.key for an address, and a client
// configuration that trusts them alone.
func newCertificate(t *testing.T, address string) (files, *tls.Config) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{net.ParseIP(address)}, NotAfter: time.Now().Add(time.Hour)}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	cert, roots := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), x509.NewCertPool()
	roots.AppendCertsFromPEM(cert)
	return files{"tls.crt": string(cert), "tls.key": string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}))}, &tls.Config{RootCAs: roots}
}

func TestReloadOfTheCertificate(t *testing.T) {
	skipIfSlow(t)
	forEachUpdate(t, func(t *testing.T, put update) {
		dir := t.TempDir()
		first, trustFirst := newCertificate(t, localAddress)
		second, trustSecond := newCertificate(t, localAddress)
		put(t, dir, first)
		s := startSidecar(t, env{"SCOPEGATE_TLS_CERT": filepath.Join(dir, "tls.crt"), "SCOPEGATE_TLS_KEY": filepath.Join(dir, "tls.key")})
		connect := func(trust *tls.Config) *caller {
			c, err := s.tryConnect(t, guestToken.login(), client.Options{TLS: trust})
			must(t, err)
			return c
		}

		put(t, dir, files{"tls.crt": second["tls.crt"], "tls.key": first["tls.key"]})
		s.waitLog(t, "the TLS certificate is bad; keeping the one in force")
		early := connect(trustFirst)

		put(t, dir, second)
		s.waitLog(t, "reloaded the TLS certificate")
		connect(trustSecond)
		early.do(t, "agents.list", nil)
	})
}
