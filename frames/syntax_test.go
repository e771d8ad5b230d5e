package frames

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// libraryVerdict is what Validate must say, by a parser that is not ours.
func libraryVerdict(v Value) error {
	switch {
	case !utf8.Valid(v):
		return errNotUTF8
	case !v.IsObject() || !jsontext.Value(v).IsValid(allowLoneSurrogates, jsontext.AllowDuplicateNames(true)):
		return errNotObject
	case !jsontext.Value(v).IsValid(allowLoneSurrogates):
		return errDuplicate
	default:
		return nil
	}
}

func wantLibraryVerdict(t *testing.T, text string) {
	t.Helper()
	if got, want := Value(text).Validate(), libraryVerdict(Value(text)); !errors.Is(got, want) {
		t.Fatalf("Validate(%.300q) = %v, want %v", text, got, want)
	}
}

var syntaxSamples = []string{
	`{"a":[true,false,null,-0.5e+10,0,12E3,{},[]],"b":{"a":"","b":1},"c":"\"\\\/\b\f\n\r\t\u00e9\uD83d\\"}`,
	"{ \"a\" :\t[ 1 ,\r\n\"é, and enough text to fill more than one block\" ] ,\n\"\\u0062\" : { } } ",
	`{"\ud83d":1,"\ud83e":2}`, `{"\ud83d\ude00":1,"😀":2}`, `{"\ud83d":1,"\ufffd":2}`, `{"\ud83d\u0061":1,"\ud83d\n":"\ud83d\ud83d"}`,
}

func TestValidateAgreesWithTheLibrary(t *testing.T) {
	for _, sample := range syntaxSamples {
		for i := range len(sample) {
			wantLibraryVerdict(t, sample[:i])
			wantLibraryVerdict(t, sample[:i]+sample[i+1:])
			for b := range 256 {
				one := string([]byte{byte(b)})
				wantLibraryVerdict(t, sample[:i]+one+sample[i:])
				wantLibraryVerdict(t, sample[:i]+one+sample[i+1:])
			}
		}
	}
	wantLibraryVerdict(t, nested(deepest))
	wantLibraryVerdict(t, nested(deepest+1))

	var many strings.Builder
	for i := range 2 * fewNames {
		fmt.Fprintf(&many, `"%d":{"%d":0},`, i, i+1)
	}
	for i := range 2*fewNames + 1 {
		wantLibraryVerdict(t, fmt.Sprintf(`{%s"%d":0}`, &many, i))
	}
}

func FuzzValidate(f *testing.F) {
	for _, sample := range syntaxSamples {
		f.Add(sample)
	}
	f.Fuzz(wantLibraryVerdict)
}
