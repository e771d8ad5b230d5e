package config

import (
	"strings"
	"testing"

	"scopegate/methodmap"
)

func TestUserEntriesAreSpelledAsTheHeaderIs(t *testing.T) {
	withUsers := func(users ...string) (*Config, error) {
		text := "tokens:\n  - {scopes: [read], user: '" + strings.Join(users, "'}\n  - {scopes: [read], user: '") + "'}"
		return load(map[string]string{"SCOPEGATE_TOKENS": text, "SCOPEGATE_USER_HEADER": "X-Forwarded-Email", "SCOPEGATE_TRUSTED_PROXIES": "10.0.0.1"})
	}
	if c, err := withUsers("Émile@Example.com"); err != nil || c.Tokens[0].User != "Émile@example.com" {
		t.Errorf("got %+v, %v; want only the ASCII letters folded", c, err)
	}
	_, err := withUsers("ana@example.com", "ANA@example.com", "*")
	wantProblems(t, err, "the same user twice", "user must be one user")
	_, err = load(map[string]string{"SCOPEGATE_TOKENS": "tokens: [{user: ana@example.com, scopes: [read]}]"})
	wantProblems(t, err, "needs SCOPEGATE_USER_HEADER")
}

func TestNoTokenTakesAUsersID(t *testing.T) {
	c, err := load(map[string]string{"SCOPEGATE_TOKENS": "tokens: [{name: user-" + strings.Repeat("a", 32) + ", token: " + botSecret + ", scopes: [read]}]"})
	if err != nil || methodmap.IsUserID(c.Tokens[0].Grant.ID) {
		t.Errorf("got %+v, %v; want an id that no user can have", c, err)
	}
}

func TestUserHeaderMustBeOneThatAProxyCanVouchFor(t *testing.T) {
	for header, problem := range map[string]string{
		"X-Forwarded-Email":    "which is not set",
		"X-Email, X-User":      "the name of the one header",
		"Authorization":        "the name of the one header",
		"X-Forwarded-Email: a": "the name of the one header",
	} {
		_, err := load(map[string]string{"SCOPEGATE_USER_HEADER": header})
		wantProblems(t, err, "SCOPEGATE_USER_HEADER", problem)
	}
}
