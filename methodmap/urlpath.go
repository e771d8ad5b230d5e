package methodmap

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"scopegate/frames"
)

// MatchPath matches a path against a pattern that may have one {wildcard} for a
// segment, and returns that segment decoded.
func MatchPath(pattern, path string) (subject string, ok bool) {
	before, rest, wild := strings.Cut(pattern, "{")
	if !wild {
		return "", path == pattern
	}
	_, after, _ := strings.Cut(rest, "}")
	middle, starts := strings.CutPrefix(path, before)
	middle, ends := strings.CutSuffix(middle, after)
	subject, err := url.PathUnescape(middle)
	return subject, starts && ends && middle != "" && !strings.Contains(middle, "/") && err == nil
}

var (
	errPath = frames.Errorf(frames.CodeInvalid, "AMBIGUOUS_PATH",
		"the path could be read in two ways; write it without dot segments, backslashes, doubled slashes or needless escapes")
	needlessEscape = regexp.MustCompile(`(?i)%(?:2[de5]|3[0-9]|[46][1-9a-f]|[57][0-9a]|5f)`) // - . % digits letters _
)

// CheckPath refuses a path that a gateway might resolve to another one than it
// seems to be.
func CheckPath(path string) error {
	decoded, err := url.PathUnescape(path)
	if err != nil || !strings.HasPrefix(path, "/") || strings.Contains(path, "//") || strings.Contains(path, "#") || needlessEscape.MatchString(path) ||
		strings.ContainsFunc(decoded, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) ||
		slices.ContainsFunc(strings.Split(decoded, "/"), func(segment string) bool { return segment == "." || segment == ".." }) {
		return errPath
	}
	return nil
}
