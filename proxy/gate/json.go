package gate

import (
	"net/http"

	"scopegate/frames"
)

// WriteJSON answers a request with a JSON body.
func WriteJSON(w http.ResponseWriter, status int, body frames.Value) {
	w.Header().Set("Content-Type", "application/json; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = w.Write(body) //nolint:gosec // JSON, and marked as such; it fails only if the caller has left
}
