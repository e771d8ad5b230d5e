package audit

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"scopegate/frames"
)

// lines receives a log's lines.
type lines chan string

func (ls lines) Write(p []byte) (int, error) {
	ls <- string(p)
	return len(p), nil
}

func TestRepeatedRefusalsAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		written := make(lines, 1000)
		l := New(slog.New(slog.NewTextHandler(written, nil)))
		refuse := func(caller string) {
			l.Refusal(Actor{Name: caller}, "node.list", "", frames.Errorf(frames.CodeForbidden, "NO", "no"))
		}
		want := func(ends ...string) {
			t.Helper()
			synctest.Wait()
			var got []string
			for len(written) > 0 {
				_, end, _ := strings.Cut(strings.TrimSpace(<-written), "reason=")
				got = append(got, end)
			}
			if !slices.Equal(got, ends) {
				t.Errorf("got %q, want %q", got, ends)
			}
		}

		for range 120 {
			refuse("ana")
		}
		refuse("bob")
		want("NO", "NO")
		time.Sleep(repeatsFor)
		want("NO repeats=119")

		refuse("ana")
		refuse("bob") // who has been quiet
		want("NO")
		l.Flush()
		want("NO repeats=1")
	})
}
