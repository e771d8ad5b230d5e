package openclaw

import (
	"scopegate/frames"
	"scopegate/proxy/gate"
)

func (p *Protocol) serveHTTP(v *gate.Visit) {
	if _, ours := v.TakeOurs(); ours {
		v.Refuse("", "", frames.Errorf(frames.CodeForbidden, "METHOD_FORBIDDEN", "scopegate's credentials work on the WebSocket only"))
		return
	}
	v.PassThrough()
}
