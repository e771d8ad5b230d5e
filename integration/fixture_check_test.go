package integration

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"scopegate/integration/client"
)

var patienceFlag = flag.Duration("patience", 2*time.Minute, "on a real release, give up a wait after this `long`")

// patience bounds one wait, so that a test fails instead of hanging. The first
// agent run of a real gateway can take most of a minute.
func patience(t *testing.T) context.Context {
	limit := 30 * time.Second
	if installed != nil {
		limit = *patienceFlag
	}
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	t.Cleanup(cancel)
	return ctx
}

// eventually waits until a condition holds.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for ctx := patience(t); !holds(); {
		select {
		case <-time.After(5 * time.Millisecond):
		case <-ctx.Done():
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// newMark returns a word that the echo model repeats and no other message holds.
func newMark() string {
	return "MARK-" + rand.Text()
}

// newSlowMark returns a mark after which the echo model streams for a minute.
func newSlowMark() string {
	return "MARK-slow-" + rand.Text()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantEqual[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %.600s, want %.600s", what, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// wantSet compares two lists without regard to order.
func wantSet(t *testing.T, what string, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("%s = %q, want %q", what, got, want)
	}
}

func wantContains(t *testing.T, what, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("%s does not hold %q: %.2000s", what, part, got)
		}
	}
}

// wantRefusal checks that err is an error frame with this details.code.
func wantRefusal(t *testing.T, err error, detailsCode string) client.Error {
	t.Helper()
	refusal, ok := errors.AsType[*client.Error](err)
	if !ok || refusal.Details.Code != detailsCode {
		t.Fatalf("got %v, want a refusal with %s", err, detailsCode)
	}
	return *refusal
}

// wantTurnedAway checks that a handshake was refused in words, at the upgrade
// or at connect, and returns them.
func wantTurnedAway(t *testing.T, err error) string {
	t.Helper()
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return refusal.Message
	}
	if refusal, ok := errors.AsType[*client.UpgradeError](err); ok && refusal.Status == http.StatusForbidden {
		return refusal.Body
	}
	t.Fatalf("got %v, want HTTP 403 or an error answer to connect", err)
	return ""
}
