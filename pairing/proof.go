package pairing

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"strings"
	"time"

	"scopegate/frames"
)

// signatureSkew is how far a device's clock may be off, as at the gateway.
const signatureSkew = 2 * time.Minute

// verifyDevice checks that a connect request was signed, for this challenge, by
// the key that its device id is the hash of.
func verifyDevice(c *frames.Connect, nonce string, now time.Time) error {
	d := c.Device
	key := decodeBase64(d.PublicKey)
	switch {
	case len(key) != ed25519.PublicKeySize:
		return unauthorized("DEVICE_AUTH_PUBLIC_KEY_INVALID", "the device's public key is not 32 bytes of base64url")
	case d.ID != deviceID(key):
		return unauthorized("DEVICE_AUTH_DEVICE_ID_MISMATCH", "the device's id is not the SHA-256 of its public key")
	case d.Nonce != nonce || nonce == "":
		return unauthorized("DEVICE_AUTH_NONCE_MISMATCH", "the device did not sign this connection's challenge")
	case now.Sub(time.UnixMilli(d.SignedAt)).Abs() > signatureSkew:
		return unauthorized("DEVICE_AUTH_SIGNATURE_EXPIRED", "the device's signature has expired; check its clock")
	}
	signature := decodeBase64(d.Signature)
	for _, text := range c.SignedTexts() {
		if ed25519.Verify(key, []byte(text), signature) {
			return nil
		}
	}
	return unauthorized("DEVICE_AUTH_SIGNATURE_INVALID", "the device's signature is invalid")
}

func deviceID(key ed25519.PublicKey) string {
	sum := sha256.Sum256(key)
	return hex.EncodeToString(sum[:])
}

// decodeBase64 takes either alphabet, padded or not, as the gateway does.
func decodeBase64(s string) []byte {
	data, err := base64.RawURLEncoding.DecodeString(strings.NewReplacer("+", "-", "/", "_", "=", "").Replace(s))
	if err != nil {
		return nil
	}
	return data
}

func unauthorized(detail, why string) *frames.Error {
	return frames.Errorf(frames.CodeInvalid, detail, "unauthorized: %s", why)
}
