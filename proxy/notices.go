package proxy

import (
	"scopegate/frames"
	"scopegate/pairing"
)

// notice tells the owner, in every way that they listen, what has happened to a guest.
func (s *Server) notice(n pairing.Notice) {
	s.gate.Audit.Notice(n)
	s.event(pairing.EventGuestChanged, frames.Encode(n))
	if s.webhook != nil {
		s.webhook.Send(n)
	}
}

// event passes on one of scopegate's events about devices and guests.
func (s *Server) event(name string, payload frames.Value) {
	if s.announcer != nil {
		s.announcer(name, payload)
	}
	if s.console != nil {
		s.console.Changed()
	}
}

// change records a grant or a revocation.
func (s *Server) change(c pairing.Change) {
	s.gate.Audit.Change(c)
	if s.console != nil {
		s.console.Changed()
	}
}
