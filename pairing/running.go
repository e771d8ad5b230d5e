package pairing

import (
	"context"
	"os"
	"path/filepath"

	"scopegate/frames"
	"scopegate/methodmap"
)

// runningName is the file by which scopegate's commands find the running sidecar.
const runningName = "running.json"

// The commands cannot rely on passing through with the gateway's secret: where
// loopback earns no trust, the gateway would give them no scopes. They use a
// token that takes both that secret and the state directory to work out.
type running struct {
	Addr string `json:"addr"`
	Salt string `json:"salt"`
}

// Publish tells scopegate's commands where this sidecar listens, and lets them in.
func (a *Authority) Publish(addr string) error {
	if a.dir == nil {
		return nil
	}
	r := running{addr, randomHex(16)}
	a.owner.Store(new(digestOf(derive(ownerPrefix, r.Salt, a.options.GatewaySecret))))
	_, err := a.dir.replace(runningName, frames.Encode(r))
	if err != nil {
		_ = os.Remove(filepath.Join(a.dir.path, runningName)) // its salt is out of date
	}
	return err
}

// FindRunning returns what the sidecar that uses a state directory has published.
func FindRunning(dir, gatewaySecret string) (addr, token string, found bool) {
	var r running
	data, err := os.ReadFile(filepath.Join(dir, runningName))
	if err != nil || frames.Value(data).Decode(&r) != nil || r.Salt == "" {
		return "", "", false
	}
	return r.Addr, derive(ownerPrefix, r.Salt, gatewaySecret), true
}

func ownerIdentity() *Identity {
	grant := methodmap.Grant{ID: "owner", Role: methodmap.Operator, Scopes: methodmap.Scopes{methodmap.Admin}}
	return &Identity{Name: "owner", Grant: grant, Owner: true, Lease: context.Background()}
}
