package methodmap

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// MayCall reports whether the grant's list of methods, if it has one, names the
// method. Its scopes must allow the method too.
func (g Grant) MayCall(method string) bool {
	return len(g.Methods) == 0 || slices.Contains(g.Methods, method)
}

// RequireMethod refuses a method that the grant's list lacks, with a [*frames.Error].
func (g Grant) RequireMethod(method string) error {
	if g.MayCall(method) {
		return nil
	}
	return forbidden(methodForbiddenCode, "your access is limited to %s; ask the gateway's owner", strings.Join(g.Methods, ", "))
}

// methodNames reads "methods". With no known names, any will do.
func methodNames(spellings, known []string) (names []string, _ error) {
	var problems []error
	for _, spelling := range spellings {
		name := spelling
		if known != nil {
			name = nearest(fold(spelling), known)
		}
		switch {
		case strings.Contains(spelling, "*"):
			problems = append(problems, fmt.Errorf("methods has %s: name each method by itself, with no wildcard", brief(spelling)))
		case known != nil && !strings.EqualFold(name, fold(spelling)):
			problems = append(problems, fmt.Errorf("methods has %s, which is no method of this gateway: did you mean %s?", brief(spelling), name))
		case !slices.Contains(names, name):
			names = append(names, name)
		}
	}
	return names, errors.Join(problems...)
}

// nearest returns the name that takes the fewest edits to reach from a word in lower case.
func nearest(word string, names []string) (best string) {
	if i := slices.IndexFunc(names, func(name string) bool { return strings.EqualFold(name, word) }); i >= 0 {
		return names[i]
	}
	word, fewest := fmt.Sprintf("%.64s", word), 0
	for _, name := range names {
		if edits := levenshtein.ComputeDistance(word, strings.ToLower(name)); best == "" || edits < fewest {
			best, fewest = name, edits
		}
	}
	return best
}
