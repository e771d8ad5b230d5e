package pairing

import (
	"slices"
	"strings"

	"scopegate/frames"
	"scopegate/methodmap"
)

// CheckMaker revokes the invite whose code a connect request shows, if it was
// made with a token of the gateway's that has since been taken back there. The
// gateway tells nobody of that. It is asked only about such an invite.
func (a *Authority) CheckMaker(c *frames.Connect, gateway methodmap.Gateway) error {
	secrets := c.Auth.Secrets()
	i := slices.IndexFunc(secrets, func(s string) bool { return strings.HasPrefix(s, codePrefix) })
	if i < 0 {
		return nil
	}
	s := a.state.Load()
	inv := s.invites[s.inviteByCode[digestOf(secrets[i])]]
	if d, _ := a.deviceOf(c); slices.Contains(d.Invites, inv.ID) { // it is only coming back
		return nil
	}
	return a.checkMaker(inv, gateway)
}

func (a *Authority) checkMaker(inv invite, gateway methodmap.Gateway) error {
	if _, lapsed := inv.status(a.nowMs()); lapsed != nil || inv.GatewayDevice == "" {
		return nil //nolint:nilerr // redeeming a lapsed invite says why it has lapsed
	}
	var list DeviceList
	answer, err := gateway("device.pair.list", frames.Object())
	if err == nil {
		err = answer.Decode(&list)
	}
	if err != nil {
		return err
	}
	maker, _ := list.gatewayRow(inv.GatewayDevice)
	token, _ := maker.token(string(methodmap.Operator))
	return a.revokeInvitesBy(inv.CreatedBy, methodmap.OperatorScopes(token.Scopes))
}

// revokeInvitesBy is a change that is made only if it revokes something: most
// devices have made no invite, and need no write.
func (a *Authority) revokeInvitesBy(maker string, left methodmap.Scopes) error {
	trial := a.state.Load().clone()
	if trial.revokeInvitesBy(maker, left, a.nowMs()); len(trial.forfeited) == 0 {
		return nil
	}
	return a.change(func(s *state) error { s.revokeInvitesBy(maker, left, a.nowMs()); return nil })
}

func (s *state) revokeInvitesBy(maker string, left methodmap.Scopes, nowMs int64) {
	for id, inv := range s.invites {
		if inv.CreatedBy == maker {
			s.forfeit(id, left, nowMs)
		}
	}
}

// forfeit stops an open invite if its maker could not make it with the scopes
// that it has left, or it could come back with that invite.
func (s *state) forfeit(id string, left methodmap.Scopes, nowMs int64) {
	inv := s.invites[id]
	if _, lapsed := inv.status(nowMs); lapsed == nil && (!left.Covers(methodmap.Pairing) || left.Require(inv.Grant.Scopes...) != nil) {
		inv.RevokedAtMs = nowMs
		s.invites[id], s.forfeited = inv, append(s.forfeited, id)
	}
}

// isPaused reports whether the maker of an invite is paused. It could otherwise come back by that invite.
func (s *state) isPaused(maker string) bool {
	grantID, _ := holderID(maker)
	for id, d := range s.devices {
		if DeviceName(id) == maker {
			grantID = d.Grant.ID
		}
	}
	return s.standings[grantID].PausedAtMs != 0
}
