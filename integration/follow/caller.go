package main

import (
	"context"
	"fmt"

	"scopegate/frames"
	"scopegate/integration/client"
)

type params = client.Params

// A caller is a connection whose every wait is bounded.
type caller struct {
	*client.Conn
	hello   frames.Value
	methods map[string]string // by the id of the request
}

func connect(ctx context.Context, addr string, login client.Login) (*caller, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	login.Extra = params{"caps": []string{"tool-events"}}
	conn, _, err := client.Open(ctx, "ws://"+addr, client.Options{}, login)
	if err != nil {
		return nil, fmt.Errorf("connect: %w", err)
	}
	hello, err := conn.Wait(ctx, func(f client.Frame) bool { return f.Type == "res" })
	return &caller{conn, frames.Value(hello.Payload), map[string]string{hello.ID: "connect"}}, err
}

// do makes a call. A refusal is a [*client.Error].
func (c *caller) do(ctx context.Context, method string, p params) (frames.Value, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	answer, err := c.Call(ctx, method, p)
	if err == nil && answer.Error != nil {
		err = answer.Error
	}
	c.methods[answer.ID] = method
	if err != nil {
		return nil, fmt.Errorf("%s: %w", method, err)
	}
	return frames.Value(answer.Payload), nil
}

// chat sends a message and waits for the reply.
func (c *caller) chat(ctx context.Context, session, message string) (client.Reply, error) {
	started, err := c.do(ctx, "chat.send", client.ChatParams(session, message))
	if err != nil {
		return client.Reply{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	reply, err := c.WaitReply(ctx, started.Get("runId").Text())
	if err == nil && reply.State != "final" {
		err = fmt.Errorf("a run in %s ended as %q", session, reply.State)
	}
	return reply, err
}

// waitJob waits for a cron job's run to end.
func (c *caller) waitJob(ctx context.Context, id string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if _, err := c.Wait(ctx, func(f client.Frame) bool {
		event := frames.Value(f.Payload)
		return f.Event == "cron" && event.Get("jobId").Is(id) && event.Get("action").Is("finished")
	}); err != nil {
		return fmt.Errorf("waiting for a cron job: %w", err)
	}
	return nil
}

// job describes a daily turn, which runs only when it is told to.
func job(agent, text string) params {
	return params{
		"agentId": agent, "name": text, "description": text, "sessionTarget": "isolated", "wakeMode": "now",
		"schedule": params{"kind": "every", "everyMs": 86_400_000},
		"payload":  params{"kind": "agentTurn", "message": text},
		"delivery": params{"mode": "none"},
	}
}
