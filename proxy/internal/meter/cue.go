package meter

import (
	"hash/fnv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

const (
	cueWords = 8
	// longestPlain is well below the size at which a gateway leaves a message's text out.
	longestPlain = 32 << 10
)

// A cue finds a message in a transcript that names no runs, where the gateway
// wraps it in text of its own. It is kept on disk, so it holds none of the words.
type cue struct {
	Hash  uint64 `json:"hash,omitzero,string"`
	Words int    `json:"words,omitzero"`
	// Loose says that the gateway may rewrite the message, so that the cue can miss.
	Loose bool `json:"loose,omitzero"`
	// Bracket says that the message could pass for one of the gateway's own, which start with one.
	Bracket bool `json:"bracket,omitzero"`
}

func cueOf(text string) cue {
	words := lastWords(text)
	rewritable := func(r rune) bool {
		return strings.ContainsRune(`/\[<:`, r) || !unicode.IsGraphic(r) && r != '\n'
	}
	loose := len(words) == 0 || len(text) > longestPlain || strings.ContainsFunc(text, rewritable)
	return cue{Hash: hashOf(words), Words: len(words), Loose: loose, Bracket: strings.Contains(text, "[")}
}

// endOf returns as much of a text as is searched for words.
func endOf(text string) string { return norm.NFC.String(text[max(0, len(text)-4*longestPlain):]) }

func partsWords(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsNumber(r) }

// wordsOf returns the words of the end of a text.
func wordsOf(text string) []string { return strings.FieldsFunc(endOf(text), partsWords) }

// lastWords returns the last cueWords of wordsOf, without splitting the others.
func lastWords(text string) []string {
	text = endOf(text)
	before := text
	for range cueWords {
		before = strings.TrimRightFunc(strings.TrimRightFunc(before, partsWords), func(r rune) bool { return !partsWords(r) })
	}
	return strings.FieldsFunc(text[len(before):], partsWords)
}

func hashOf(words []string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(strings.Join(words, " "))) // never fails
	return h.Sum64()
}

// ends reports whether words end in the cue's.
func (c cue) ends(words []string) bool {
	return c.Words > 0 && len(words) >= c.Words && hashOf(words[len(words)-c.Words:]) == c.Hash
}

// in reports whether words hold the cue's.
func (c cue) in(words []string) bool {
	for end := len(words); end > 0; end-- {
		if c.ends(words[:end]) {
			return true
		}
	}
	return false
}
