package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
)

// assignment matches a line of a .env file as the gateway reads it. The Go libraries
// for such files expand a "$" in a value, which it does not.
var assignment = regexp.MustCompile(`(?m)^[ \t]*(?:export[ \t]+)?([\w.-]+)[ \t]*=[ \t]*(?:'([^']*)'|"([^"]*)"|([^#\r\n]*))`)

// gatewayEnv returns a function that looks a variable up where the gateway does: in the
// environment, then in the .env of its folder, then in the env block of its config.
func (c *Config) gatewayEnv(root object, dir string) func(name string) string {
	text, _ := readText(filepath.Join(dir, ".env")) // the gateway also goes on without it
	inFile := map[string]string{}
	for _, found := range assignment.FindAllStringSubmatch(text, -1) {
		inFile[found[1]] = found[2] + found[3] + strings.TrimSpace(found[4])
	}
	return func(name string) string {
		direct, _ := root.child("env")[name].(string)
		inVars, _ := root.child("env").child("vars")[name].(string)
		return cmp.Or(c.env(name), inFile[name], direct, inVars)
	}
}

var (
	gatewayVariable = regexp.MustCompile(`\$?\$\{[A-Z_][A-Z0-9_]*\}`) // with two dollars, it is literal
	bareVariable    = regexp.MustCompile(`^\$([A-Z][A-Z0-9_]*)$`)
)

// resolve reads a secret as OpenClaw writes one: a string that may name
// variables, or a reference. Its error continues a sentence about the setting.
func resolve(setting any, env func(string) string) (Secret, error) {
	var unset []string
	variable := func(name string) string {
		if env(name) == "" {
			unset = append(unset, name)
		}
		return env(name)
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
		return "", fmt.Errorf("needs the variable %s, which is set neither here nor in the gateway's .env", strings.Join(unset, " and "))
	case text == "":
		return "", errors.New("is missing")
	case strings.ContainsFunc(text, unicode.IsControl):
		return "", errors.New("is not a single line")
	}
	return Secret(text), nil
}
