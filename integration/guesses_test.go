package integration

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"testing"

	"scopegate/integration/client"
)

func TestGuessesCountWhileTheGatewayIsDown(t *testing.T) {
	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))
	defer down.Close()
	s := launchSidecar(t, behindIngress, env{"SCOPEGATE_UPSTREAM": "ws://" + down.Listener.Addr().String(), "SCOPEGATE_MAX_FAILURES": "2"})
	s.waitListening(t)
	try := func(secret, address, want string) {
		t.Helper()
		_, err := s.tryConnect(t, client.Login{Auth: client.Auth{Token: secret}}, from("https", address))
		wantRefusal(t, err, want)
	}

	try(rand.Text(), publicAddress, "GATEWAY_UNREACHABLE")
	try(rand.Text(), publicAddress, "GATEWAY_UNREACHABLE")
	try(guestToken.Secret, publicAddress, "AUTH_RATE_LIMITED")

	for range 4 {
		try("a-device-token-of-the-gateway", lanAddress, "GATEWAY_UNREACHABLE")
	}
}
