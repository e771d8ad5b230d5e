package proxy

import (
	"scopegate/frames"
	"scopegate/pairing"
)

// notice tells the owner, in every way that they listen, what has happened to a guest.
func (s *Server) notice(n pairing.Notice) {
	s.gate.Audit.Notice(n)
	if s.announcer != nil {
		s.announcer(pairing.EventGuestChanged, frames.Encode(n))
	}
	if s.webhook != nil {
		s.webhook.Send(n)
	}
}
