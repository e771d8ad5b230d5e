package config

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"

	"scopegate/methodmap"
)

func (c *Config) validate() []error {
	var problems []error
	check := func(variable string, err error) {
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", variable, err))
		}
	}
	check("SCOPEGATE_LISTEN", checkListen(c.Listen))
	check("SCOPEGATE_OPS_LISTEN", checkListen(c.OpsListen))
	check("SCOPEGATE_GATEWAY", checkChoice(c.Gateway, OpenClaw, PraisonAI))
	check("SCOPEGATE_UPSTREAM", c.checkUpstream())
	check("SCOPEGATE_PUBLIC_URL", checkPublicURL(&c.PublicURL))
	check("SCOPEGATE_TLS_CERT and SCOPEGATE_TLS_KEY", c.checkTLS())
	if c.LogFormat != "" && c.LogFormat != "tint" {
		check("SCOPEGATE_LOG_FORMAT", checkChoice(c.LogFormat, "text", "json"))
	}
	if c.RequireSafeTools && c.Gateway == PraisonAI {
		check("SCOPEGATE_REQUIRE_SAFE_TOOLS", errors.New("a PraisonAI gateway does not say which tools an agent has, so this cannot be enforced; unset it"))
	}
	if c.StateDir == "" && c.KeepsState() {
		check("SCOPEGATE_STATE_DIR", errors.New("is not set and there is no home directory; name a writable directory"))
	}
	for field, limit := range reflect.ValueOf(c.Limits).Fields() {
		variable := field.Tag.Get("env")
		if text := c.env(variable); limit.Int() < 0 || limit.Int() == 0 && strings.HasPrefix(text, "0") {
			check(variable, errors.New("must be more than 0"))
		}
	}
	return problems
}

// KeepsState reports whether scopegate has invites and devices of its own.
func (c *Config) KeepsState() bool { return c.Gateway == OpenClaw && c.Enforce && c.Secret() != "" }

func checkListen(addr string) error {
	if _, port, err := net.SplitHostPort(addr); err == nil {
		if _, err := strconv.ParseUint(port, 10, 16); err == nil {
			return nil
		}
	}
	return fmt.Errorf("%q is no address; write host:port, such as 127.0.0.1:18780", addr)
}

func checkChoice(value, one, other string) error {
	if value != one && value != other {
		return fmt.Errorf("%q is unknown; use %s or %s", value, one, other)
	}
	return nil
}

func (c *Config) checkUpstream() error {
	u := &c.Upstream
	switch {
	case *u == url.URL{}:
		return nil // it did not parse, which is reported already
	case u.Scheme != "ws" && u.Scheme != "wss" || u.Hostname() == "":
		return errors.New("must be a ws:// or wss:// URL, such as ws://127.0.0.1:18789")
	case u.User != nil || u.RawQuery != "" || u.Fragment != "" || strings.Trim(u.Path, "/") != "" && (c.Gateway != PraisonAI || u.Path != "/ws"):
		return errors.New("must name only a host and a port: callers' paths are forwarded as they are, and the secret has its own variable")
	case u.Scheme == "wss":
		return nil
	}
	mustAuthenticate, err := methodmap.Plaintext(HostAddr(u.Hostname()), c.AllowPrivatePlaintext)
	if mustAuthenticate && c.Secret() == "" {
		return methodmap.ErrAnonymousPlaintext
	}
	return err
}

func checkPublicURL(u *url.URL) error {
	if *u != (url.URL{}) && (u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil || u.RawQuery != "" || u.Fragment != "") {
		return errors.New("must be an http:// or https:// URL without a query, such as https://agents.example.com")
	}
	return nil
}

func (c *Config) checkTLS() error {
	switch {
	case c.TLSCert == "" && c.TLSKey == "":
		return nil
	case c.TLSCert == "" || c.TLSKey == "":
		return errors.New("set both or neither")
	}
	_, err := c.ReadCertificate()
	return err
}

// ReadCertificate reads the listener's certificate as it is now.
func (c *Config) ReadCertificate() (*tls.Certificate, error) {
	if strings.Contains(c.TLSCert+c.TLSKey, "-----BEGIN") {
		return nil, errors.New("give the paths of the PEM files, not their text")
	}
	cert, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("want a PEM certificate and its key: %w", err)
	}
	return &cert, nil
}

// stateDir has no default for PraisonAI, whose sidecars can do without and so may
// share a home. Theirs is a folder apart, in case one for OpenClaw has the same setting.
func (c *Config) stateDir(environ map[string]string) string {
	switch {
	case c.StateDir == "" && c.Gateway != PraisonAI:
		return defaultStateDir(environ)
	case c.StateDir != "" && c.Gateway == PraisonAI:
		return filepath.Join(c.StateDir, PraisonAI)
	default:
		return c.StateDir
	}
}

func defaultStateDir(environ map[string]string) string {
	switch {
	case environ["XDG_STATE_HOME"] != "":
		return filepath.Join(environ["XDG_STATE_HOME"], "scopegate")
	case environ["HOME"] != "":
		return filepath.Join(environ["HOME"], ".local", "state", "scopegate")
	case environ["LOCALAPPDATA"] != "":
		return filepath.Join(environ["LOCALAPPDATA"], "scopegate")
	default:
		return ""
	}
}
