package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/titanous/json5"
)

// discover takes the secret, and the port unless the upstream is set, from the
// config file of an OpenClaw on this host. It is for a command that would fail
// without them. With no such file it does nothing.
func (c *Config) discover() error {
	path, named := c.gatewayFile()
	if path == "" || c.Gateway != OpenClaw || !c.UpstreamIsLocal() {
		return nil
	}
	text, err := readText(path)
	if errors.Is(err, fs.ErrNotExist) && !named {
		return nil
	}
	if err == nil {
		err = c.adopt(text)
	}
	if err != nil {
		return fmt.Errorf("OPENCLAW_GATEWAY_TOKEN: is not set, and the gateway's config %s cannot stand in: %w; give it the gateway's secret (or set OPENCLAW_GATEWAY_PASSWORD)", path, err)
	}
	c.SecretFrom = path
	return nil
}

// gatewayFile finds openclaw.json by OpenClaw's own rules.
func (c *Config) gatewayFile() (path string, named bool) {
	home := cmp.Or(c.env("HOME"), c.env("USERPROFILE"))
	pathIn := func(variable string) string {
		path := strings.TrimSpace(c.env(variable))
		if rest, ok := strings.CutPrefix(filepath.ToSlash(path)+"/", "~/"); ok && home != "" {
			return filepath.Join(home, rest)
		}
		return path
	}
	home = cmp.Or(pathIn("OPENCLAW_HOME"), home)
	switch file, dir := pathIn("OPENCLAW_CONFIG_PATH"), pathIn("OPENCLAW_STATE_DIR"); {
	case file != "":
		return file, true
	case dir != "":
		return filepath.Join(dir, "openclaw.json"), false
	case home != "":
		return filepath.Join(home, ".openclaw", "openclaw.json"), false
	default:
		return "", false
	}
}

// adopt takes the settings from the text of openclaw.json.
func (c *Config) adopt(text string) error {
	root, err := parseJSON5(text)
	if err != nil {
		return err
	}
	gateway := root.child("gateway")
	auth := gateway.child("auth")
	mode, _ := auth["mode"].(string)
	if mode == "" && auth["token"] == nil && auth["password"] != nil {
		mode = "password"
	}
	mode = cmp.Or(mode, "token")
	into := map[string]*Secret{"token": &c.GatewayToken, "password": &c.GatewayPassword}[mode]
	switch {
	case into == nil:
		return errors.New(`gateway.auth.mode is neither "token" nor "password"`)
	case auth[mode] == nil && (root.includes() || gateway.includes() || auth.includes()):
		return fmt.Errorf("it has no gateway.auth.%s of its own, and scopegate does not follow $include", mode)
	}
	secret, err := c.resolve(auth[mode])
	if err != nil {
		return fmt.Errorf("gateway.auth.%s %w", mode, err)
	}
	*into = secret
	if c.env("SCOPEGATE_UPSTREAM") != "" {
		return nil
	}
	if gateway.child("tls")["enabled"] == true {
		c.Upstream.Scheme = "wss"
	}
	return c.adoptPort(gateway["port"])
}

// adoptPort lets OPENCLAW_GATEWAY_PORT win, as the gateway does, if it is a
// number: Kubernetes may set it to a URL.
func (c *Config) adoptPort(setting any) error {
	port, err := strconv.ParseUint(strings.TrimSpace(c.env("OPENCLAW_GATEWAY_PORT")), 10, 16)
	if err != nil {
		if setting == nil {
			return nil
		}
		port, err = strconv.ParseUint(fmt.Sprint(setting), 10, 16)
	}
	if err != nil || port == 0 {
		return errors.New("gateway.port is no port number")
	}
	c.Upstream.Host = net.JoinHostPort(c.Upstream.Hostname(), strconv.FormatUint(port, 10))
	return nil
}

var (
	gatewayVariable = regexp.MustCompile(`\$?\$\{[A-Z_][A-Z0-9_]*\}`) // with two dollars, it is literal
	bareVariable    = regexp.MustCompile(`^\$([A-Z][A-Z0-9_]*)$`)
)

// resolve reads a secret as OpenClaw writes one: a string that may name
// variables, or a reference. Its error continues a sentence about the setting.
func (c *Config) resolve(setting any) (Secret, error) {
	var unset []string
	variable := func(name string) string {
		if c.env(name) == "" {
			unset = append(unset, name)
		}
		return c.env(name)
	}
	var text string
	switch setting := setting.(type) {
	case nil:
	case string:
		text = gatewayVariable.ReplaceAllStringFunc(bareVariable.ReplaceAllString(setting, "$${$1}"), func(match string) string {
			if strings.HasPrefix(match, "$$") {
				return match[1:]
			}
			return variable(strings.Trim(match, "${}"))
		})
	case map[string]any:
		name, _ := setting["id"].(string)
		if setting["source"] != "env" || !bareVariable.MatchString("$"+name) {
			return "", errors.New("refers to a secret provider, which only the gateway can ask")
		}
		text = variable(name)
	default:
		return "", errors.New("is not a string")
	}
	switch text = strings.TrimSpace(text); {
	case unset != nil:
		return "", fmt.Errorf("needs the variable %s, which is not set here", strings.Join(unset, " and "))
	case text == "":
		return "", errors.New("is missing")
	case strings.ContainsFunc(text, unicode.IsControl):
		return "", errors.New("is not a single line")
	}
	return Secret(text), nil
}

// An object is part of openclaw.json. A struct would match its keys in any case, as the gateway does not.
type object map[string]any

func (o object) child(key string) object {
	child, _ := o[key].(map[string]any)
	return child
}

func (o object) includes() bool { return o["$include"] != nil }

// parseJSON5 gives the line of a mistake, but not the library's message, which quotes the text.
func parseJSON5(text string) (root object, err error) {
	err = json5.Unmarshal([]byte(text+"\n"), &root) // the library wants a comment's line to end
	if syntax, ok := errors.AsType[*json5.SyntaxError](err); ok {
		before := text[:max(0, min(int(syntax.Offset)-1, len(text)))]
		return nil, fmt.Errorf("line %d is not valid JSON5", 1+strings.Count(before, "\n"))
	}
	if err != nil {
		return nil, errors.New("it is not a JSON5 object")
	}
	return root, nil
}
