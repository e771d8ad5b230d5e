package client

import (
	"cmp"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"strconv"
	"strings"
)

// A Device is a key pair by which a server knows a client again.
type Device struct {
	ID        string // the hex SHA-256 of the raw public key
	PublicKey string // base64url
	key       ed25519.PrivateKey
}

// A Proof is a device's signature over a connect request and its challenge.
type Proof struct {
	ID        string `json:"id"`
	PublicKey string `json:"publicKey"`
	Signature string `json:"signature"`
	SignedAt  int64  `json:"signedAt"`
	Nonce     string `json:"nonce"`
}

// NewDevice returns a device that no server has seen.
func NewDevice() *Device {
	public, key, _ := ed25519.GenerateKey(rand.Reader) // rand.Reader does not fail
	sum := sha256.Sum256(public)
	return &Device{ID: hex.EncodeToString(sum[:]), PublicKey: base64.RawURLEncoding.EncodeToString(public), key: key}
}

func (d *Device) prove(p ConnectParams, challenge Challenge, v2 bool) *Proof {
	version, tail := "v3", []string{p.Client.Platform, strings.ToLower(p.Client.Family)}
	if v2 {
		version, tail = "v2", nil
	}
	fields := append([]string{
		version, d.ID, p.Client.ID, p.Client.Mode, p.Role, strings.Join(p.Scopes, ","),
		strconv.FormatInt(challenge.TS, 10),
		cmp.Or(p.Auth.Token, p.Auth.DeviceToken, p.Auth.BootstrapToken),
		challenge.Nonce,
	}, tail...)
	signature := ed25519.Sign(d.key, []byte(strings.Join(fields, "|")))
	return &Proof{
		ID:        d.ID,
		PublicKey: d.PublicKey,
		Signature: base64.RawURLEncoding.EncodeToString(signature),
		SignedAt:  challenge.TS,
		Nonce:     challenge.Nonce,
	}
}
