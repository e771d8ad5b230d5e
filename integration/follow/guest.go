package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"scopegate/frames"
	"scopegate/integration/client"
	"scopegate/integration/gateway"
)

const instructions = "Be brief."

// readFile makes the model call a tool, whose result is the agent's own file.
var readFile = gateway.CallTool("read", params{"path": "AGENTS.md"})

type call struct {
	method string
	params params
}

// A guest is a collaborator who tries everything once.
type guest struct {
	*caller
	found   *findings
	offered []string
	home    string // its own session
}

func visitByScript(ctx context.Context, s *sidecar, found *findings, meanwhile func(context.Context) error) error {
	code, _, err := s.invite(ctx)
	if err != nil {
		return err
	}
	c, err := connect(ctx, s.addr, client.Login{Auth: client.Auth{Token: code}, Device: client.NewDevice()})
	if err != nil {
		return fmt.Errorf("the guest: %w", err)
	}
	defer c.Close()
	g := guest{c, found, c.hello.Get("features", "methods").Strings(), c.hello.Get("snapshot", "sessionDefaults", "mainSessionKey").Text()}

	g.try(ctx, "sessions.subscribe", nil)
	g.try(ctx, "agents.files.set", params{"agentId": gateway.Hackathon, "name": "AGENTS.md", "content": instructions})
	g.try(ctx, "sessions.messages.subscribe", params{"key": g.home})
	err = errors.Join(meanwhile(ctx), g.useCron(ctx), g.useSessions(ctx), g.useQuestion(ctx), g.useArtifacts(ctx), g.useHTTP(ctx, s.addr))
	called := slices.Collect(maps.Values(g.methods))
	for _, method := range g.offered {
		if !slices.Contains(called, method) && method != "artifacts.get" && method != "artifacts.download" { // see useArtifacts
			g.try(ctx, method, nil)
		}
	}
	for _, frame := range g.Frames() {
		found.inAnswer(cmp.Or(frame.Event, g.methods[frame.ID]), frame.Raw)
	}
	if err != nil {
		return fmt.Errorf("the guest's visit: %w", err)
	}
	return nil
}

// try makes a call, which may fail if the hello does not offer it: a release
// may lack a method, but also serves some that it does not advertise.
func (g guest) try(ctx context.Context, method string, p params) frames.Value {
	answer, err := g.do(ctx, method, p)
	if err != nil && slices.Contains(g.offered, method) {
		g.found.add(failedCall, "%.200s", err)
	}
	return answer
}

func (g guest) useCron(ctx context.Context) (err error) {
	id := g.try(ctx, "cron.add", job(gateway.Hackathon, "MARK-guest")).Get("id").Text()
	g.try(ctx, "cron.update", params{"id": id, "patch": params{"name": "renamed"}})
	if g.try(ctx, "cron.run", params{"id": id, "mode": "force"}) != nil {
		err = g.waitJob(ctx, id)
	}
	g.try(ctx, "cron.list", params{"includeDisabled": true})
	g.try(ctx, "cron.runs", params{"scope": "all"})
	g.try(ctx, "cron.get", params{"id": id})
	g.try(ctx, "cron.remove", params{"id": id})
	return err
}

func (g guest) useSessions(ctx context.Context) error {
	reply, err := g.chat(ctx, g.home, readFile)
	if err != nil {
		return err
	}
	if !strings.Contains(reply.Text(), instructions) {
		g.found.add(failedCall, "the tool read: %.200q", reply.Text())
	}
	agent, session, key := params{"agentId": gateway.Hackathon}, params{"sessionKey": g.home}, params{"key": g.home}
	var message string
	for m := range g.try(ctx, "chat.history", session).Get("messages").Elements() {
		message = m.Get("__openclaw", "id").Text()
	}
	// Turns that are left running get sessions of their own.
	spare := func(name string) string {
		return g.try(ctx, "sessions.create", params{"key": g.home + ":" + name}).Get("key").Text()
	}
	sent, steered, stopped := spare("sent"), spare("steered"), spare("stopped")
	for _, c := range []call{
		{"agent.identity.get", agent},
		{"agents.files.list", agent},
		{"agents.files.get", params{"agentId": gateway.Hackathon, "name": "AGENTS.md"}},
		{"agent.wait", params{"runId": reply.RunID, "timeoutMs": 1000}},
		{"chat.startup", session},
		{"chat.metadata", agent},
		{"chat.message.get", params{"sessionKey": g.home, "messageId": message}},
		{"progressCard.get", session},
		{"tools.effective", session},
		{"sessions.branches.list", session},
		{"sessions.patch", params{"key": g.home, "label": "renamed"}},
		{"sessions.describe", key},
		{"sessions.get", key},
		{"sessions.resolve", key},
		{"sessions.preview", params{"keys": []string{g.home}}},
		{"sessions.list", params{"includeDerivedTitles": true, "includeLastMessage": true}},
		{"agent", client.ChatParams(g.home+":agent", "MARK-guest")},
		{"sessions.send", params{"key": sent, "message": "MARK-guest"}},
		{"sessions.steer", params{"key": steered, "message": "MARK-guest"}},
		{"chat.send", client.ChatParams(stopped, "MARK-slow")},
		{"chat.abort", params{"sessionKey": stopped}},
		{"sessions.abort", params{"key": stopped}},
		{"sessions.compact", params{"key": g.home, "maxLines": 2}},
		{"sessions.reset", key},
		{"sessions.delete", params{"key": spare("deleted")}},
		{"sessions.messages.unsubscribe", key},
	} {
		g.try(ctx, c.method, c.params)
	}
	return nil
}

// useQuestion has the agent ask a question, and answers it.
func (g guest) useQuestion(ctx context.Context) error {
	if !slices.Contains(g.offered, "question.resolve") {
		return nil
	}
	ask := gateway.CallTool("ask_user", params{"questions": []params{{
		"id": "colour", "header": "Colour", "question": "Which?", "options": []params{{"label": "Teal"}, {"label": "Ochre"}},
	}}})
	g.try(ctx, "chat.send", client.ChatParams(g.home+":asked", ask))
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	asked, err := g.Wait(ctx, func(f client.Frame) bool { return f.Event == "question.requested" })
	if err != nil {
		return fmt.Errorf("waiting for the agent's question: %w", err)
	}
	id := frames.Value(asked.Payload).Get("id").Text()
	g.try(ctx, "question.list", nil)
	g.try(ctx, "question.get", params{"id": id})
	g.try(ctx, "question.resolve", params{"id": id, "answers": params{"answers": params{"colour": []string{"Teal"}}}})
	return nil
}

// useArtifacts has the agent attach a file, which not every release does.
func (g guest) useArtifacts(ctx context.Context) error {
	key := g.home + ":shown"
	if _, err := g.chat(ctx, key, gateway.Act{Say: "Here\nMEDIA:./AGENTS.md"}.String()); err != nil {
		return err
	}
	for artifact := range g.try(ctx, "artifacts.list", params{"sessionKey": key}).Get("artifacts").Elements() {
		named := params{"sessionKey": key, "artifactId": artifact.Get("id").Text()}
		g.try(ctx, "artifacts.get", named)
		g.try(ctx, "artifacts.download", named)
	}
	return nil
}

func (g guest) useHTTP(ctx context.Context, addr string) error {
	const completion = `{"model":"openclaw/hackathon","stream":%t,"messages":[{"role":"user","content":"MARK-guest"}]}`
	session := strings.NewReplacer("{session}", url.PathEscape(g.home))
	for _, r := range []struct {
		route, body string
		optional    bool // not every release has it, or has anything to show
	}{
		{route: "POST /v1/chat/completions", body: fmt.Sprintf(completion, false)},
		{route: "POST /v1/chat/completions", body: fmt.Sprintf(completion, true)},
		{route: "POST /v1/responses", body: `{"model":"openclaw/hackathon","input":"MARK-guest"}`},
		{route: "GET /v1/models"},
		{route: "GET /health"},
		{route: "GET /readyz"},
		{route: "GET /"},
		{route: "GET /avatar/hackathon?meta=1"},
		{route: "GET /sessions/{session}/history", optional: true},
		{route: "GET /control-ui-config.json", optional: true},
		{route: "GET /__openclaw/control-ui-config.json", optional: true},
		{route: "GET /__openclaw__/control-ui-config.json", optional: true},
		{route: "GET /__openclaw__/channel-avatar/{session}", optional: true},
		{route: "GET /__openclaw__/workspace-icon/{session}", optional: true},
	} {
		method, path, _ := strings.Cut(session.Replace(r.route), " ")
		status, body, err := g.fetch(ctx, method, "http://"+addr+path, r.body)
		if err != nil {
			return fmt.Errorf("%s: %w", r.route, err)
		}
		if status != http.StatusOK && !r.optional {
			g.found.add(failedCall, "%s: HTTP %d", r.route, status)
		}
		g.found.inAnswer(r.route, body)
	}
	return nil
}

func (g guest) fetch(ctx context.Context, method, target, body string) (status int, answer []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, target, strings.NewReader(body))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("Authorization", "Bearer "+g.hello.Get("auth", "deviceToken").Text())
	req.Header.Set("Content-Type", "application/json")
	res, err := http.DefaultTransport.RoundTrip(req) // a redirect is an answer too
	if err != nil {
		return 0, nil, err
	}
	defer res.Body.Close()
	g.found.inText("the headers of "+method+" "+req.URL.Path, fmt.Sprint(res.Header))
	answer, err = io.ReadAll(res.Body)
	return res.StatusCode, answer, err
}
