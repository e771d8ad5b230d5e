package frames

// These functions find a class of bytes in a long text as bytes.IndexByte finds
// one byte: several words at a time.

const (
	ones  = 0x0101010101010101
	highs = 0x80 * ones
	block = 32
)

// Printable returns the length of the prefix of s that holds only ' ' to '~'.
func Printable[T ~string | ~[]byte](s T) int {
	i := 0
	for ; len(s)-i >= block; i += block {
		b := s[i : i+block]
		if (notPrintable(word(b))|notPrintable(word(b[8:]))|notPrintable(word(b[16:]))|notPrintable(word(b[24:])))&highs != 0 {
			break
		}
	}
	for i < len(s) && ' ' <= s[i] && s[i] <= '~' {
		i++
	}
	return i
}

// BeforeControl returns the length of the prefix of s that holds no byte below ' '.
func BeforeControl[T ~string | ~[]byte](s T) int {
	i := 0
	for ; len(s)-i >= block; i += block {
		b := s[i : i+block]
		if (belowSpace(word(b))|belowSpace(word(b[8:]))|belowSpace(word(b[16:]))|belowSpace(word(b[24:])))&highs != 0 {
			break
		}
	}
	for i < len(s) && s[i] >= ' ' {
		i++
	}
	return i
}

// These two set the high bit of some byte if, and only if, w has a byte of their
// class. A carry can spoil the other bytes, but only starts at such a one.
func notPrintable(w uint64) uint64 { return (w - ' '*ones) | (w + ones) }
func belowSpace(w uint64) uint64   { return (w - ' '*ones) &^ w }

// word compiles to one load.
func word[T ~string | ~[]byte](s T) uint64 {
	_ = s[7]
	return uint64(s[0]) | uint64(s[1])<<8 | uint64(s[2])<<16 | uint64(s[3])<<24 |
		uint64(s[4])<<32 | uint64(s[5])<<40 | uint64(s[6])<<48 | uint64(s[7])<<56
}
