package client

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
)

// A Reply is the last chat event of a run.
type Reply struct {
	RunID      string `json:"runId"`
	SessionKey string `json:"sessionKey"`
	State      string `json:"state"` // "final", "aborted" or "error"
	Message    struct {
		Content []struct {
			Text string `json:"text"`
		} `json:"content"`
	} `json:"message"`
}

// Text returns what the agent said.
func (r Reply) Text() string {
	var text strings.Builder
	for _, part := range r.Message.Content {
		text.WriteString(part.Text)
	}
	return text.String()
}

// ChatParams returns chat.send params with a new idempotency key.
func ChatParams(sessionKey, message string) Params {
	return Params{"sessionKey": sessionKey, "message": message, "idempotencyKey": rand.Text()}
}

// Chat sends a message to a session and waits for the run to end. If the server
// refuses the message, the error is an [*Error].
func (c *Conn) Chat(ctx context.Context, sessionKey, message string) (Reply, error) {
	answer, err := c.Call(ctx, "chat.send", ChatParams(sessionKey, message))
	if err != nil {
		return Reply{}, err
	}
	var started struct {
		RunID string `json:"runId"`
	}
	if err := answer.Decode(&started); err != nil {
		return Reply{}, err
	}
	return c.WaitReply(ctx, started.RunID)
}

// WaitReply waits for the chat event that ends a run.
func (c *Conn) WaitReply(ctx context.Context, runID string) (Reply, error) {
	var reply Reply
	_, err := c.Wait(ctx, func(f Frame) bool {
		reply = Reply{}
		if f.Event != "chat" || f.Decode(&reply) != nil || reply.RunID != runID {
			return false
		}
		return reply.State == "final" || reply.State == "aborted" || reply.State == "error"
	})
	if err != nil {
		return Reply{}, fmt.Errorf("waiting for the end of run %s: %w", runID, err)
	}
	return reply, nil
}
