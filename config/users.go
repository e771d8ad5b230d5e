package config

import (
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/net/http/httpguts"

	"scopegate/methodmap"
)

// user returns whom an entry is for, spelled as the header's users are.
func (f *tokenFile) user(entry, node *yaml.Node) string {
	user, ok := methodmap.UserPattern(f.text(node))
	if !ok {
		f.fail(entry, `user must be one user, such as ana@example.com, or all of one domain, such as "*@example.com"`)
	} else if line, used := f.users[user]; used {
		f.fail(entry, "the same user twice (also on line %d); keep one of the entries", line)
	}
	f.users[user] = entry.Line
	if f.config.Gateway == PraisonAI {
		f.fail(entry, "user entries work only with OpenClaw; give this person a token")
	} else if f.config.UserHeader == "" {
		f.fail(entry, "a user entry needs SCOPEGATE_USER_HEADER; set it to the header in which your proxy names the user, such as X-Forwarded-Email")
	}
	return user
}

// unfitForUsers are headers that mean something else, and that a proxy passes on as the client wrote them.
var unfitForUsers = []string{"authorization", "cookie", "host", "origin", "referer", "user-agent", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"}

func (c *Config) checkUserHeader() error {
	switch {
	case c.UserHeader == "":
		return nil
	case !httpguts.ValidHeaderFieldName(c.UserHeader) || slices.Contains(unfitForUsers, strings.ToLower(c.UserHeader)):
		return errors.New("must be the name of the one header in which your proxy names the user, such as X-Forwarded-Email")
	case c.Gateway == PraisonAI:
		return errors.New("single sign-on works only with OpenClaw; unset it")
	case len(c.TrustedProxies) == 0:
		return errors.New("counts only from SCOPEGATE_TRUSTED_PROXIES, which is not set; give that the address of the proxy that signs users in")
	default:
		return nil
	}
}
