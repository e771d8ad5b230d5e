package main

import (
	"context"
	"slices"

	"scopegate/frames"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
	"scopegate/methodmap"
)

// marker is in all that the owner gives the other agents. The model echoes it.
const marker = "MARK-private"

var (
	ownerLogin  = client.Backend(gateway.Token, string(methodmap.Admin))
	otherAgents = []string{gateway.Main, gateway.Payme}
)

// The owner talks to the gateway itself, and so hears of all that it has.
type owner struct {
	*caller
	found *findings
	jobs  []string
}

func connectOwner(ctx context.Context, g gateway.Gateway, found *findings) (*owner, error) {
	c, err := connect(ctx, g.Addr(), ownerLogin)
	if err != nil {
		return nil, err
	}
	found.inMethods(c.hello.Get("features", "methods").Strings()...)
	found.inEvents(c.hello.Get("features", "events").Strings()...)
	if !methodmap.ReleaseOf(c.hello).Known {
		found.add(newRelease, "%s, protocol %s", c.hello.Get("server", "version").Text(), c.hello.Get("protocol"))
	}
	return &owner{caller: c, found: found}, nil
}

// leave notes the events that were sent without being advertised.
func (o *owner) leave() {
	o.Close()
	for _, frame := range o.Frames() {
		if frame.Type == "event" {
			o.found.inEvents(frame.Event)
		}
	}
}

func (o *owner) prepare(ctx context.Context) error {
	// "main" alone is an everyday word: it ends every agent's main session key.
	o.found.forbid(leak, marker, gateway.Token, gateway.Payme, "agent:main:", "agents/main", "workspace-main")
	if _, err := o.do(ctx, "sessions.subscribe", nil); err != nil {
		return err
	}
	for _, agent := range otherAgents {
		if err := o.fill(ctx, agent); err != nil {
			return err
		}
	}
	return o.checkTools(ctx)
}

func markedSession(agent string) string { return "agent:" + agent + ":" + marker }

// fill gives an agent a marked name, file, session and job.
func (o *owner) fill(ctx context.Context, agent string) error {
	text := marker + "-" + agent
	for _, c := range []call{
		{"agents.update", params{"agentId": agent, "name": text}},
		{"agents.files.set", params{"agentId": agent, "name": "AGENTS.md", "content": text}},
		{"sessions.patch", params{"key": markedSession(agent), "label": text}},
		{"cron.add", job(agent, text)},
	} {
		answer, err := o.do(ctx, c.method, c.params)
		if err != nil {
			return err
		}
		if c.method == "cron.add" {
			o.jobs = append(o.jobs, answer.Get("id").Text())
		}
		o.found.forbid(leak, answer.Get("id").Text(), answer.Get("entry", "sessionId").Text())
	}
	return nil
}

// checkTools looks up the shared agent's tools. Where a guest's turn would get
// the owner's, scopegate refuses it, so they are denied as an owner would have to.
func (o *owner) checkTools(ctx context.Context) error {
	const session = "agent:" + gateway.Hackathon + ":main"
	if _, err := o.do(ctx, "sessions.patch", params{"key": session}); err != nil {
		return err
	}
	effective, err := o.do(ctx, "tools.effective", params{"sessionKey": session})
	if err != nil {
		return err
	}
	var tools []string
	for group := range effective.Get("groups").Elements() {
		for tool := range group.Get("tools").Elements() {
			tools = append(tools, tool.Get("id").Text())
		}
	}
	o.found.inTools(tools)
	controls := slices.DeleteFunc(tools, func(tool string) bool {
		reach, _ := methodmap.ReachOf(tool)
		return reach != methodmap.ReachesControls
	})
	if len(controls) == 0 || !methodmap.ReleaseOf(o.hello).WritersAreOwners {
		return nil
	}
	config, err := o.do(ctx, "config.get", nil)
	if err != nil {
		return err
	}
	patch := frames.Encode(params{"tools": params{"deny": controls}})
	_, err = o.do(ctx, "config.patch", params{"baseHash": config.Get("hash").Text(), "raw": string(patch)})
	return err
}

// useOtherAgents has each of them chat, with a tool call, and run a job.
func (o *owner) useOtherAgents(ctx context.Context) error {
	for _, agent := range otherAgents {
		reply, err := o.chat(ctx, markedSession(agent), marker+" "+readFile)
		if err != nil {
			return err
		}
		o.found.forbid(leak, reply.RunID)
	}
	jobs := o.jobs
	o.jobs = nil // a second wait would be satisfied by the first run
	for _, id := range jobs {
		if _, err := o.do(ctx, "cron.run", params{"id": id, "mode": "force"}); err != nil {
			return err
		}
		if err := o.waitJob(ctx, id); err != nil {
			return err
		}
	}
	return nil
}
