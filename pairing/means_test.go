package pairing

import (
	"fmt"
	"net/url"
	"testing"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
)

var (
	fiveADay    = methodmap.Terms{Budget: methodmap.Budget{USD: 5, Per: "day"}}
	sixtyAnHour = methodmap.Terms{Rate: methodmap.Rate{Turns: 60, Per: "hour"}}
)

const (
	smallLimits = `,"budget":"$1/day","rate":"1/hour"`
	wouldAddUp  = "GRANT_FORBIDDEN your access has a budget or a rate"
)

func TestALimitedCallerLetsInNobodyWhoCanChat(t *testing.T) {
	for _, limit := range []methodmap.Terms{fiveADay, sixtyAnHour} {
		b := openBench(t, t.TempDir())
		b.joins("Ana", smallLimits)
		b.joins("Viewer", `,"scopes":["read"]`+smallLimits)
		deputy := b.holds("deputy", limit, "admin")
		request := b.wantOut(b.attempt("Ben", ""), "PAIRING_REQUIRED").RequestID

		for method, start := range map[string]string{"invite.create": `{"agentIds":["hackathon"]`, "device.pair.approve": `{"requestId":"` + request + `"`} {
			b.wantRefused(deputy, method, start+smallLimits+`}`, wouldAddUp)
			b.wantRefused(deputy, method, start+smallLimits+`,"scopes":["operator.sessions.write"]}`, wouldAddUp)
			_, err := b.tryAs(deputy, method, start+smallLimits+`,"scopes":["read"]}`)
			must(t, err)
		}
		for _, change := range []string{`"Viewer","scopes":["write"]`, `"Ana","budget":"$2/day"`, `"Ana","rate":"2/hour"`, `"Ana","agentIds":["payme"]`} {
			b.wantRefused(deputy, "guest.update", `{"id":`+change+`}`, wouldAddUp)
		}
		_, err := b.tryAs(deputy, "guest.update", `{"id":"Ana","label":"Anna","budget":"$0.50/day","accessMs":1000}`)
		must(t, err)
		b.wantRefused(deputy, "guest.update", `{"id":"Anna","accessMs":2000}`, wouldAddUp)
	}
}

func TestANewLimitRevokesTheInvitesToChatThatItsHolderMade(t *testing.T) {
	for name, limit := range map[string]func(*bench) (maker *Identity, apply func()){
		"in the token file": func(b *bench) (*Identity, func()) {
			return b.holds("deputy", methodmap.Terms{}, "pairing", "write"), func() { b.holds("deputy", fiveADay, "pairing", "write") }
		},
		"by guest.update": func(b *bench) (*Identity, func()) {
			code := b.invite(`{"role":"operator","scopes":["pairing","write"]}`).InviteCode
			return b.wantIn(b.attempt("deputy", code)), func() { b.about("guest.update", "deputy", `,"budget":"$5/day"`) }
		},
		"by holding a device of the gateway's": func(b *bench) (*Identity, func()) {
			maker := ownerIdentity()
			maker.Name = DeviceName("laptop")
			return maker, func() {
				b.gateway = func(string, frames.Value) (frames.Value, error) {
					return frames.Value(`{"pending":[{"requestId":"r","deviceId":"laptop","role":"operator"}],"paired":[]}`), nil
				}
				_, err := b.try("device.pair.approve", `{"requestId":"r","scopes":["pairing","write"],"budget":"$5/day"}`)
				must(b.t, err)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := openBench(t, t.TempDir())
			maker, apply := limit(b)
			invite := func(more string) string {
				made, err := b.tryAs(maker, "invite.create", `{"agentIds":["hackathon"]`+more+`}`)
				must(t, err)
				return made.Get("inviteCode").Text()
			}
			toChat, unlimited, toView := invite(smallLimits), invite(`,"scopes":["read"]`), invite(`,"scopes":["read"]`+smallLimits)

			apply()

			b.wantOut(b.attempt("Ana", toChat), "INVITE_REVOKED")
			b.wantOut(b.attempt("Ana", unlimited), "INVITE_REVOKED")
			b.wantIn(b.attempt("Ana", toView))
		})
	}
}

func TestALimitThatComesWhileAnInviteIsMadeHoldsForIt(t *testing.T) {
	b := openBench(t, t.TempDir())
	_, err := b.Serve(Call{
		By: b.holds("deputy", methodmap.Terms{}, "pairing", "write"), Method: "invite.create", Params: frames.Value(`{"agentIds":["hackathon"]}`),
		PublicURL: func() (*url.URL, error) {
			b.holds("deputy", fiveADay, "pairing", "write")
			return url.Parse("https://agents.example")
		},
	})
	wantSame(t, "the refusal", frames.AsError(err).Reason(), "GRANT_FORBIDDEN")
	wantSame(t, "invites", len(b.invites()), 0)
}

func TestLettingAGuestBackInIsGrantingAllThatItHas(t *testing.T) {
	for name, out := range map[string]struct {
		shut           func(*bench)
		method, params string
	}{
		"paused":  {func(b *bench) { b.about("guest.pause", "Ana", "") }, "guest.resume", `{"id":"Ana"}`},
		"expired": {func(b *bench) { b.pass(time.Hour) }, "guest.update", `{"id":"Ana","endsAtMs":null}`},
	} {
		t.Run(name, func(t *testing.T) {
			b := openBench(t, t.TempDir())
			b.joins("Ana", fmt.Sprintf(`,"accessMs":%d`, time.Hour.Milliseconds())+smallLimits)
			out.shut(b)

			b.wantRefused(b.holds("a", methodmap.Terms{}, "pairing"), out.method, out.params, "missing scope")
			b.wantRefused(b.holds("b", fiveADay, "pairing", "write"), out.method, out.params, wouldAddUp)
			listed := methodmap.Terms{Methods: []string{out.method}}
			b.wantRefused(b.holds("c", listed, "pairing", "write"), out.method, out.params, "you may call only")
			wantSame(t, "after the refusals", b.guests(`{"search":"Ana"}`).Guests[0].Status, name)

			row, err := b.tryAs(b.holds("d", methodmap.Terms{}, "pairing", "write"), out.method, out.params)
			must(t, err)
			wantSame(t, "by one who holds it all", row.Get("status").Text(), "active")
		})
	}
}
