package pairing

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
)

// A digest is all that is kept of a secret. Looking one up reveals nothing
// through timing, since a caller cannot steer a hash.
type digest string

func digestOf(secret string) digest {
	sum := sha256.Sum256([]byte(secret))
	return digest(hex.EncodeToString(sum[:]))
}

// A lease lasts for as long as a credential stands unchanged. Every socket and
// stream that the credential opened ends with it.
type lease struct {
	context.Context
	end context.CancelFunc
}

func newLease() lease {
	ctx, cancel := context.WithCancel(context.Background()) //nolint:gosec // end is called when the credential is taken back
	return lease{ctx, cancel}
}
