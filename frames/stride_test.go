package frames

import (
	"bytes"
	"testing"
)

func TestEveryByteInEveryPlace(t *testing.T) {
	const size = 2*block + 3
	for _, filler := range []byte{' ', '~', 0x80, 0xff} {
		for b := range 256 {
			for place := range size {
				text := bytes.Repeat([]byte{filler}, size)
				text[place] = byte(b)
				printable, beforeControl := size, size
				for i := size - 1; i >= 0; i-- {
					if text[i] < ' ' {
						beforeControl = i
					}
					if text[i] < ' ' || text[i] > '~' {
						printable = i
					}
				}
				if got := Printable(string(text)); got != printable {
					t.Fatalf("Printable(%q) = %d, want %d", text, got, printable)
				}
				if got := BeforeControl(text); got != beforeControl {
					t.Fatalf("BeforeControl(%q) = %d, want %d", text, got, beforeControl)
				}
			}
		}
	}
}
