package integration

import (
	"fmt"
	"io"
	"strings"
	"testing"
)

func TestRevokedHTTPCallerLosesItsConnection(t *testing.T) {
	s := startSidecar(t, env{"SCOPEGATE_HANDSHAKE_TIMEOUT": "1h"})
	owner := s.connect(t, ownerLogin())
	m := s.join(t, owner.invite(t, params{}).login())
	conn := s.rawConn(t, fmt.Sprintf("%s HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer %s\r\nContent-Length: 100000\r\n\r\n%s",
		completions, m.login().Auth.Token+m.login().Auth.DeviceToken, strings.Repeat(" ", 1000)))
	s.waitMetric(t, "open_connections", "3")

	owner.do(t, "device.pair.remove", params{"deviceId": m.device.ID})

	deadline, _ := patience(t).Deadline()
	must(t, conn.SetReadDeadline(deadline))
	answer, err := io.ReadAll(conn)
	must(t, err)
	wantContains(t, "the answer", string(answer), "ACCESS_REVOKED")
}
