package config

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"scopegate/methodmap"
)

const minTokenLength = 16

// A Token is a static token and what it grants. The grant's ID is its name.
type Token struct {
	Secret Secret
	Grant  methodmap.Grant
}

// ReadTokens reads the static tokens as they are now.
func (c *Config) ReadTokens() ([]Token, error) {
	source, text := "SCOPEGATE_TOKENS", c.InlineTokens.Reveal()
	switch {
	case c.TokensFile != "" && text != "":
		return nil, errors.New("SCOPEGATE_TOKENS_FILE and SCOPEGATE_TOKENS: set only one of them")
	case c.TokensFile != "":
		source = "SCOPEGATE_TOKENS_FILE"
		var err error
		if text, err = readText(c.TokensFile); err != nil {
			return nil, fmt.Errorf("%s: %w", source, err)
		}
	case text == "":
		return nil, nil
	}
	f := tokenFile{document: document{source: source}, config: c, names: map[string]int{}, secrets: map[Secret]int{}}
	f.read(text)
	if len(f.problems) > 0 {
		return nil, errors.Join(f.problems...)
	}
	return f.tokens, nil
}

type tokenFile struct {
	document
	config  *Config
	tokens  []Token
	names   map[string]int // the line on which each was first used
	secrets map[Secret]int
}

// read takes scopegate's own list, and both forms of a PraisonAI gateway.yaml.
func (f *tokenFile) read(text string) {
	root := f.parse(text)
	if root == nil {
		return
	}
	top := f.mapping(root)
	if top["tokens"] == nil && top["gateway"] == nil && top["agents"] == nil && len(f.problems) == 0 {
		f.fail(root, `there is no "tokens" key; write "tokens: []" for none`)
	}
	gateway := f.mapping(top["gateway"])
	for _, entry := range append(f.list(top["tokens"]), f.list(f.mapping(gateway["auth"])["tokens"])...) {
		if fields := f.mapping(entry, slices.Concat([]string{"name", "token", "scopes"}, optionalKeys)...); fields != nil {
			f.add(entry, fields)
		} else if isNull(entry) {
			f.fail(entry, "the entry is empty; give it a token and scopes, or remove it")
		}
	}
	for token, scopes := range f.pairs(gateway["auth_scopes"]) {
		f.add(token, map[string]*yaml.Node{"token": token, "scopes": scopes})
	}
}

// optionalKeys are the fields of a grant that an entry may leave out.
var optionalKeys = []string{"role", "sessions", "label", "chatOnly", "tools", "allowTools"}

// A name becomes part of session keys.
var namePattern = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

func (f *tokenFile) add(entry *yaml.Node, fields map[string]*yaml.Node) {
	secret := f.secret(entry, fields["token"])
	name := strings.ToLower(f.text(fields["name"]))
	if name == "" && secret != "" {
		// Not its position: a reordered list must not hand one's sessions to another.
		sum := sha256.Sum256([]byte("name of " + secret.Reveal()))
		name = "token-" + hex.EncodeToString(sum[:5])
	} else if name != "" {
		if !namePattern.MatchString(name) {
			f.fail(entry, `the name must be up to 64 letters, digits, ".", "_" and "-"`)
		} else if line, used := f.names[name]; used {
			f.fail(entry, "the same name twice (also on line %d); each token needs its own", line)
		}
		f.names[name] = entry.Line
	}

	grant := f.grant(entry, fields)
	grant.ID = name
	f.tokens = append(f.tokens, Token{Secret: secret, Grant: grant})
}

func (f *tokenFile) grant(entry *yaml.Node, fields map[string]*yaml.Node) methodmap.Grant {
	field := func(key string, kind yaml.Kind, want string) *yaml.Node {
		written, before := fields[strings.ToLower(key)], len(f.problems)
		node := f.expect(written, kind, want+" for "+key)
		if written != nil && len(f.problems) == before && (node == nil || node.Kind == yaml.ScalarNode && f.text(node) == "") {
			f.fail(entry, "%s has no value, which could leave the grant wider than it looks; give it one, or remove the key", key)
		}
		return node
	}
	text := func(key, want string) string { return f.text(field(key, yaml.ScalarNode, want)) }
	grant, grantErr := methodmap.NewGrant(text("role", "operator or collaborator"), f.texts(fields["scopes"]), text("sessions", "own or all"))
	grant, termsErr := grant.WithTerms(methodmap.Terms{
		Label:      text("label", "a name"),
		ChatOnly:   f.yes(field("chatOnly", yaml.ScalarNode, "true or false")),
		Tools:      text("tools", "safe or any"),
		AllowTools: f.texts(field("allowTools", yaml.SequenceNode, "a list, such as [weather_get],")),
	})
	if f.config.Gateway == PraisonAI {
		f.checkForPraisonAI(entry, grant)
	}
	if err := errors.Join(grantErr, termsErr); err != nil {
		for problem := range strings.SplitSeq(err.Error(), "\n") {
			f.fail(entry, "%s", problem)
		}
	}
	return grant
}

// checkForPraisonAI refuses the terms that would mean less there than they say.
// But for approvals, all that a confined caller can do at that gateway is chat.
func (f *tokenFile) checkForPraisonAI(entry *yaml.Node, grant methodmap.Grant) {
	if grant.NeedsSafeTools() || len(grant.AllowTools) > 0 {
		f.fail(entry, "tools: safe and allowTools cannot be enforced on PraisonAI, which does not say what tools an agent has; remove them, and limit the agent in its own settings")
	}
	if grant.ChatOnly && grant.Scopes.Covers(methodmap.Approvals) {
		f.fail(entry, "chatOnly contradicts the scope approvals, which on PraisonAI lets the token approve its agent's tools; remove one of them")
	}
}

var reference = regexp.MustCompile(`\$\{([A-Za-z_][A-Za-z0-9_]*)\}`)

// secret returns a token with its ${VARIABLES} replaced, or "" if it is unusable.
func (f *tokenFile) secret(entry, node *yaml.Node) Secret {
	written, before := f.text(node), len(f.problems)
	if strings.Contains(reference.ReplaceAllString(written, ""), "${") {
		f.fail(entry, "the token has a malformed reference; write ${NAME}, with no default")
	}
	token := Secret(reference.ReplaceAllStringFunc(written, func(ref string) string {
		variable := ref[len("${") : len(ref)-1]
		value := strings.TrimSpace(f.config.env(variable))
		if value == "" {
			f.fail(entry, "the variable %s is not set; export it, or remove this token", variable)
		}
		return value
	}))
	line, used := f.secrets[token]
	switch {
	case len(f.problems) > before:
	case utf8.RuneCountInString(token.Reveal()) < minTokenLength:
		f.fail(entry, "the token is under %d characters; make one with: openssl rand -hex 24", minTokenLength)
	case strings.ContainsFunc(token.Reveal(), func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) }):
		f.fail(entry, "the token has a space or an invisible character in it; remove that")
	case token == f.config.Secret():
		f.fail(entry, "the token is the gateway's own secret, which no scope can limit; give it a value of its own")
	case used:
		f.fail(entry, "the same token twice (also on line %d); each needs its own value", line)
	default:
		f.secrets[token] = entry.Line
		return token
	}
	return ""
}
