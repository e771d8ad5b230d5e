package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// unfitForUsers are headers that mean something else, and that a proxy passes on as the client wrote them.
var unfitForUsers = []string{"authorization", "cookie", "host", "origin", "referer", "user-agent", "x-forwarded-for", "x-forwarded-host", "x-forwarded-proto"}

func (c *Config) checkUserHeader() (err error) {
	switch {
	case c.UserHeader == "":
		return nil
	case !httpguts.ValidHeaderFieldName(c.UserHeader) || slices.Contains(unfitForUsers, strings.ToLower(c.UserHeader)):
		err = errors.New("must be the name of the one header in which your proxy names the user, such as X-Forwarded-Email")
	case c.Gateway == PraisonAI:
		err = errors.New("single sign-on works only with OpenClaw; unset it")
	case len(c.TrustedProxies) == 0:
		err = errors.New("counts only from SCOPEGATE_TRUSTED_PROXIES, which is not set; give that the address of the proxy that signs users in")
	default:
		return nil
	}
	return fmt.Errorf("SCOPEGATE_USER_HEADER: %w", err)
}
