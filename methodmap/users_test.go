package methodmap

import (
	"strings"
	"testing"
)

func TestUserPatternHasOneSpelling(t *testing.T) {
	for written, want := range map[string]string{
		"Ana@Example.COM":      "ana@example.com",
		"ana+x@example.com":    "ana+x@example.com",
		"o'neil@example.com":   "o'neil@example.com",
		"Émile@example.com":    "Émile@example.com",
		"\u212aim@example.com": "\u212aim@example.com", // the Kelvin sign
		"octocat":              "octocat",
		"*@Example.com":        "*@example.com",
	} {
		if got, ok := UserPattern(written); !ok || got != want {
			t.Errorf("UserPattern(%q) = %q, %t; want %q", written, got, ok, want)
		}
	}
	for _, written := range []string{
		"", "*", "*@", "*@*.example.com", "a*@example.com", "@example.com", "ana@", "eve@evil.test@example.com",
		"ana@example.com,ben@example.com", "Ana <ana@example.com>", "ana\n@example.com", "ana\xff", strings.Repeat("a", 255),
	} {
		if got, ok := UserPattern(written); ok {
			t.Errorf("UserPattern(%q) = %q, want it refused", written, got)
		}
	}
	if got, ok := UserAddress("*@example.com"); ok {
		t.Errorf("a user can sign in as the pattern %q", got)
	}
}

func TestUserKeepsOneIDUnderAnyEntry(t *testing.T) {
	hers := Grant{ID: "ana"}
	hers.Label = "Ana"
	byDomain, byName := Grant{ID: "all"}.ForUser("ana@example.com"), hers.ForUser("ana@example.com")
	if byDomain.ID != byName.ID || !IsUserID(byName.ID) || byName.ID == byName.ForUser("ben@example.com").ID {
		t.Errorf("the ids are %s and %s, want one that is hers alone", byDomain.ID, byName.ID)
	}
	if byDomain.Label != "ana@example.com" || byName.Label != "Ana" {
		t.Errorf("the labels are %q and %q, want her address and her entry's label", byDomain.Label, byName.Label)
	}
}
