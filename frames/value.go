// Package frames reads and writes the gateway's wire format.
//
// A frame is never decoded into a tree. [Check] establishes once that the bytes
// are JSON with a single reading; after that a [Value] is a slice of those
// bytes, and an edit copies only when it changes something. What scopegate does
// not touch therefore arrives exactly as it was sent, down to a lone surrogate
// in a user's text.
package frames

import (
	"bytes"
	"iter"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// A Value is the text of one JSON value, without surrounding space. The nil
// Value stands for an absent one. Asking a Value for what it is not, such as
// the member of a string, yields nothing; no method panics on malformed text.
type Value []byte

// IsObject reports whether v is an object.
func (v Value) IsObject() bool { return len(v) > 1 && v[0] == '{' }

// IsArray reports whether v is an array.
func (v Value) IsArray() bool { return len(v) > 1 && v[0] == '[' }

// IsString reports whether v is a string.
func (v Value) IsString() bool { return len(v) > 1 && v[0] == '"' }

// IsTrue reports whether v is true.
func (v Value) IsTrue() bool { return string(v) == "true" }

// IsNull reports whether v is null or absent.
func (v Value) IsNull() bool { return len(v) == 0 || string(v) == "null" }

// Is reports whether v is the string s, however it is escaped.
func (v Value) Is(s string) bool { return v.IsString() && string(v.Bytes()) == s }

// Text returns the string that v holds, or "" if v is not a string.
func (v Value) Text() string {
	if len(v) <= shortText || !v.IsString() {
		return string(v.Bytes())
	}
	// A long text is copied once, and only its escapes go through the decoder.
	var text strings.Builder
	text.Grow(len(v))
	var quoted, decoded []byte
	for rest := []byte(v[1 : len(v)-1]); len(rest) > 0; {
		start := bytes.IndexByte(rest, '\\')
		if start < 0 {
			text.Write(rest)
			break
		}
		end := start
		for end < len(rest) && rest[end] == '\\' { // all in a row, since two may be one character
			if end += len(`\n`); end <= len(rest) && rest[end-1] == 'u' {
				end += len("0000")
			}
		}
		end = min(end, len(rest))
		quoted = append(append(append(quoted[:0], '"'), rest[start:end]...), '"')
		decoded, _ = jsontext.AppendUnquote(decoded[:0], quoted) // as in Bytes
		text.Write(rest[:start])
		text.Write(decoded)
		rest = rest[end:]
	}
	return text.String()
}

// shortText is the size up to which copying a string twice costs less than avoiding it.
const shortText = 256

// Bytes is like Text but shares memory with v where it can.
func (v Value) Bytes() []byte {
	if !v.IsString() {
		return nil
	}
	if inner := v[1 : len(v)-1]; bytes.IndexByte(inner, '\\') < 0 {
		return inner
	}
	// The only possible error is a lone surrogate, which comes out as U+FFFD.
	text, _ := jsontext.AppendUnquote(make([]byte, 0, len(v)), []byte(v))
	return text
}

// Int returns the integer that v holds.
func (v Value) Int() (int64, bool) {
	if len(v) == 0 {
		return 0, false
	}
	n, err := strconv.ParseInt(string(v), 10, 64)
	return n, err == nil
}

// Get returns the member at the end of a path of names, or nil.
func (v Value) Get(path ...string) Value {
	for _, want := range path {
		c := v.open('{')
		for v = nil; v == nil && c.next(); {
			if c.name.Is(want) {
				v = c.value
			}
		}
	}
	return v
}

// MayHoldObject reports whether some member in v, at any depth, may be an object of this
// name. It looks only at what stands before each brace, which is quicker than to walk v.
func (v Value) MayHoldObject(name string) bool {
	for end := 0; ; end++ {
		n := bytes.IndexByte(v[end:], '{')
		if n < 0 {
			return false
		}
		end += n
		before, named := bytes.CutSuffix(trim(v[end-n:end]), []byte(":"))
		if before, _ = bytes.CutSuffix(trim(before), []byte(`"`)); named {
			if last := before[bytes.LastIndexByte(before, '"')+1:]; string(last) == name || bytes.IndexByte(last, '\\') >= 0 {
				return true
			}
		}
	}
}

// Members yields the name and the value of each member of an object.
func (v Value) Members() iter.Seq2[Value, Value] {
	return func(yield func(Value, Value) bool) {
		for c := v.open('{'); c.next(); {
			if !yield(c.name, c.value) {
				return
			}
		}
	}
}

// Elements yields each element of an array.
func (v Value) Elements() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for c := v.open('['); c.next(); {
			if !yield(c.value) {
				return
			}
		}
	}
}

// Strings returns the strings of an array.
func (v Value) Strings() []string {
	var all []string
	for element := range v.Elements() {
		if element.IsString() {
			all = append(all, element.Text())
		}
	}
	return all
}

// Same reports whether v and w are the very same bytes in memory, which is how
// an edit says that it changed nothing.
func (v Value) Same(w Value) bool {
	return len(v) == len(w) && (len(v) == 0 || &v[0] == &w[0])
}
