package proxy

import (
	"context"
	"fmt"
	"time"
)

// readyTimeout is short, since a person is waiting.
const readyTimeout = 15 * time.Second

// AwaitReady waits until a running server would pass /readyz. If that takes
// too long, it says what is in the way.
func (s *Server) AwaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, readyTimeout)
	defer cancel()
	for {
		problem := s.gate.Ready()
		if problem == nil {
			return nil
		}
		select {
		case <-time.After(20 * time.Millisecond):
		case <-ctx.Done():
			return fmt.Errorf("the sidecar is not ready: %w", problem)
		}
	}
}
