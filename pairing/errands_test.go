package pairing

import (
	"context"
	"strings"
	"testing"

	"scopegate/frames"
	"scopegate/methodmap"
)

func TestWriteAndPairingGrantNoErrands(t *testing.T) {
	scopes := methodmap.Scopes{methodmap.Pairing, methodmap.Write}
	deputy := &Identity{Name: "token:deputy", Grant: methodmap.Grant{Scopes: scopes}, Lease: context.Background()}
	command := ownerIdentity()
	command.Grant.Scopes = scopes

	// Each way returns the connect of the device that was granted something.
	do := func(b *bench, by *Identity, method, params string) frames.Value {
		payload, err := b.tryAs(by, method, params)
		must(b.t, err)
		return payload
	}
	invite := func(b *bench, by *Identity) Attempt {
		payload := do(b, by, "invite.create", `{"agentIds":["*"]}`)
		if warned := strings.Contains(string(payload.Get("warnings")), "chat only"); warned != (by == deputy) {
			b.t.Errorf("the warnings are %s", payload.Get("warnings"))
		}
		return b.attempt("ana", payload.Get("inviteCode").Text())
	}
	approve := func(terms, more string) func(*bench, *Identity) Attempt {
		return func(b *bench, by *Identity) Attempt {
			at := b.attempt("ana", "")
			if terms != "" {
				at = b.attempt("ana", b.invite(`{"agentIds":["hackathon"],"requireApproval":true,`+terms+`}`).InviteCode)
			}
			do(b, by, "device.pair.approve", `{"requestId":"`+b.wantOut(at, "PAIRING_REQUIRED").RequestID+`"`+more+`}`)
			return at
		}
	}
	rotate := func(grant string) func(*bench, *Identity) Attempt {
		return func(b *bench, by *Identity) Attempt {
			at := b.attempt("ana", b.invite(grant).InviteCode)
			do(b, by, "device.token.rotate", `{"deviceId":"`+b.wantIn(at).Device+`","role":"operator","scopes":["operator.write","agents:hackathon"]}`)
			return at
		}
	}
	for name, tc := range map[string]struct {
		way      func(*bench, *Identity) Attempt
		chatOnly bool // when the deputy does it
	}{
		"an invite":                    {invite, true},
		"an approval":                  {approve("", ""), true},
		"the owner's invite":           {approve(`"maxUses":1`, ""), false},
		"the owner's invite, widened":  {approve(`"maxUses":1`, `,"scopes":["agents:main"]`), true},
		"the owner's invite, unlocked": {approve(`"chatOnly":true`, `,"chatOnly":false`), true},
		"an operator's rotation":       {rotate(`{"role":"operator","scopes":["write","pairing"]}`), true},
		"a collaborator's rotation":    {rotate(`{"agentIds":["hackathon","main"]}`), false},
	} {
		t.Run(name, func(t *testing.T) {
			for by, want := range map[*Identity]bool{deputy: tc.chatOnly, command: false} {
				b := openBench(t, t.TempDir())
				if got := b.wantIn(tc.way(b, by)).Grant.ChatOnly; got != want {
					t.Errorf("by %s: chatOnly is %v", by.Name, got)
				}
			}
		})
	}
}
