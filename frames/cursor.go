package frames

import "bytes"

// A cursor steps through the members of an object or the elements of an array.
// It finds where values end and nothing more: whether they are valid is for
// [Check] to say.
type cursor struct {
	text        []byte
	pos         int // just past the current value; len(text) once there is no more
	object      bool
	name, value Value
	closed      bool // the closing bracket was reached, and was the last byte
}

func (v Value) open(bracket byte) cursor {
	if len(v) < 2 || v[0] != bracket {
		return cursor{}
	}
	return cursor{text: v, pos: 1, object: bracket == '{'}
}

func (c *cursor) next() bool {
	if c.object && !c.scan(&c.name, ',') {
		return false
	}
	if c.object {
		return c.scan(&c.value, ':')
	}
	return c.scan(&c.value, ',')
}

// scan reads the value that follows an optional separator.
func (c *cursor) scan(into *Value, separator byte) bool {
	text := c.text
	start := skipSpace(text, c.pos)
	if start < len(text) && text[start] == separator {
		start = skipSpace(text, start+1)
	}
	end := -1
	if start < len(text) {
		switch text[start] {
		case '}', ']':
			c.closed = start == len(text)-1
		case '"':
			end = stringEnd(text, start)
		case '{', '[':
			end = nestedEnd(text, start)
		default:
			end = literalEnd(text, start)
		}
	}
	if end <= start {
		c.pos = len(text)
		return false
	}
	*into, c.pos = text[start:end:end], end
	return true
}

func nestedEnd(text []byte, i int) int {
	depth := 0
	for i >= 0 && i < len(text) {
		switch text[i] {
		case '"':
			i = stringEnd(text, i)
			continue
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth == 0 {
				return i + 1
			}
		}
		i++
	}
	return -1
}

// stringEnd returns the index just past the string that opens at text[i], or -1.
func stringEnd(text []byte, i int) int {
	for {
		n := bytes.IndexByte(text[i+1:], '"')
		if n < 0 {
			return -1
		}
		i += n + 1
		backslashes := 0
		for text[i-1-backslashes] == '\\' {
			backslashes++
		}
		if backslashes%2 == 0 {
			return i + 1
		}
	}
}

func literalEnd(text []byte, i int) int {
	for i < len(text) && text[i] != ',' && text[i] != '}' && text[i] != ']' && !isJSONSpace(text[i]) {
		i++
	}
	return i
}

func skipSpace(text []byte, i int) int {
	for i < len(text) && isJSONSpace(text[i]) {
		i++
	}
	return i
}

func isJSONSpace(b byte) bool {
	return b <= ' ' && (b == ' ' || b == '\n' || b == '\r' || b == '\t')
}
