package integration

import (
	"fmt"
	"testing"

	"github.com/coder/websocket"
)

func TestLockOutIsNoOutage(t *testing.T) {
	tp := startSidecar(t).tap
	tp.interceptRequests(func(req request) bool {
		_ = req.link.sidecar.Write(t.Context(), websocket.MessageText, fmt.Appendf(nil,
			`{"type":"res","id":%q,"ok":false,"error":{"code":"INVALID_REQUEST","message":"unauthorized","retryable":true,"details":{"code":"AUTH_RATE_LIMITED"}}}`, req.ID))
		return true
	})
	wantUnready(t, env{"SCOPEGATE_UPSTREAM": "ws://" + tp.addr}, "locked scopegate's address out")
}
