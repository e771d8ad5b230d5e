package integration

import (
	"bufio"
	"crypto/rand"
	"io"
	"maps"
	"net"
	"net/http"
	"strings"
	"testing"

	"scopegate/integration/child"
	"scopegate/integration/gateway"
)

const completions = "POST /v1/chat/completions"

var weatherTool = []params{{"type": "function", "function": params{"name": "weather", "strict": true, "parameters": params{"type": "object"}}}}

// asking returns a completion request with one message.
func asking(text string, changes ...params) params {
	body := params{"model": "openclaw", "messages": []params{saying("user", text)}}
	for _, change := range changes {
		maps.Copy(body, change)
	}
	return body
}

func saying(role string, content any) params { return params{"role": role, "content": content} }

type completionText struct {
	Role    string `json:"role"`
	Content string `json:"content"`
}

// A completion is a whole answer, or a chunk of a stream.
type completion struct {
	Object  string `json:"object"`
	Choices []struct {
		Message      completionText `json:"message"`
		Delta        completionText `json:"delta"`
		FinishReason string         `json:"finish_reason"`
	} `json:"choices"`
	Usage params `json:"usage"`
}

// complete returns the text of the answer to a request that is not streamed.
func (u apiUser) complete(t *testing.T, body params) string {
	t.Helper()
	answer := decoded[completion](t, u.do(t, http.StatusOK, completions, body))
	if answer.Object != "chat.completion" || len(answer.Choices) != 1 || answer.Choices[0].FinishReason != "stop" {
		t.Fatalf("got %+v, want one finished completion", answer)
	}
	return answer.Choices[0].Message.Content
}

// eventData returns the data of each event in a stream.
func eventData(stream string) (all []string) {
	for line := range strings.Lines(stream) {
		if data, ok := strings.CutPrefix(line, "data: "); ok {
			all = append(all, strings.TrimSpace(data))
		}
	}
	return all
}

// startStream asks for a reply that takes a minute, and reads it up to its mark.
func (u apiUser) startStream(t *testing.T) (mark string, rest io.ReadCloser) {
	t.Helper()
	mark = newSlowMark()
	res, err := http.DefaultTransport.RoundTrip(u.request(t, completions, asking(mark, params{"stream": true})))
	must(t, err)
	t.Cleanup(func() { _ = res.Body.Close() })
	wantContains(t, "the content type", res.Header.Get("Content-Type"), "text/event-stream")
	for lines := bufio.NewScanner(res.Body); lines.Scan(); {
		if strings.Contains(lines.Text(), mark) {
			return mark, res.Body
		}
	}
	t.Fatal("the stream ended before its mark")
	return "", nil
}

// lastTurnIn returns the session of the last call of agent.
func (tp *tap) lastTurnIn(t *testing.T) string {
	t.Helper()
	key, _ := paramsOf[params](t, tp.lastCall(t, "agent"))["sessionKey"].(string)
	return key
}

func TestHTTPAPICompletesAConversation(t *testing.T) {
	s := startSidecar(t)
	rule, question, answer, mark := rand.Text(), rand.Text(), rand.Text(), newMark()

	text := s.bearer(teamToken.Secret).complete(t, params{"model": "openclaw/payme", "temperature": 0.2, "n": 1, "messages": []params{
		saying("system", rule), saying("user", question), saying("assistant", answer),
		saying("user", []params{{"type": "text", "text": "Please repeat " + mark}}),
	}})

	wantEqual(t, "the reply", text, "echo "+mark)
	wantContains(t, "the prompt", runsWith(t, rule)[0].Prompt, "User: "+question, "Assistant: "+answer, mark, "workspace-payme")
	wantContains(t, "the session", s.tap.lastTurnIn(t), "agent:payme:peer-team:")
	s.tap.wantNeverAsAdmin(t, mark)
}

func TestHTTPAPIStreamsACompletion(t *testing.T) {
	s, mark := startSidecar(t), newMark()

	body := s.bearer(guestToken.Secret).do(t, http.StatusOK, completions,
		asking(mark, params{"stream": true, "stream_options": params{"include_usage": true}}))

	events, done := strings.CutSuffix(body, "\n\ndata: [DONE]\n\n")
	wantEqual(t, "ends with [DONE]", done, true)
	var role, text, finishReason string
	var chunk completion
	for _, data := range eventData(events) {
		chunk = decoded[completion](t, data)
		for _, choice := range chunk.Choices {
			role, text, finishReason = role+choice.Delta.Role, text+choice.Delta.Content, finishReason+choice.FinishReason
		}
	}
	wantEqual(t, "the stream", []string{role, text, finishReason}, []string{"assistant", "echo " + mark, "stop"})
	wantEqual(t, "the last chunk has the usage", chunk.Usage["total_tokens"] != nil, true)
	wantContains(t, "the session", s.tap.lastTurnIn(t), guestSession+":")
}

func TestHTTPAPIKeepsAUsersSessionWithinTheGrant(t *testing.T) {
	s := startSidecar(t)
	user := params{"user": rand.Text()}
	ask := func(tok token) (mark string, remembered []string) {
		mark = newMark()
		s.bearer(tok.Secret).complete(t, asking(mark, user))
		return mark, marksBeside(t, mark)
	}
	first, _ := ask(guestToken)

	_, remembered := ask(guestToken)
	wantSet(t, "what the same user's turn remembers", remembered, first)
	_, remembered = ask(teamToken)
	wantSet(t, "what another grant's user of that name remembers", remembered)
}

func TestHTTPAPIChoosesTheSession(t *testing.T) {
	s := startSidecar(t)
	s.tap.answerAll(t, "agent", `{"status":"ok","result":{}}`)
	team := s.bearer(teamToken.Secret)
	sessionOf := func(u apiUser) string {
		u.complete(t, asking("hello"))
		return s.tap.lastTurnIn(t)
	}

	if key := sessionOf(team); key == sessionOf(team) {
		t.Errorf("two requests without a user share %s", key)
	}
	wantEqual(t, "the session of a bare key",
		sessionOf(team.with("X-Openclaw-Agent-Id", gateway.Payme).with("X-Openclaw-Session-Key", "notes")), "agent:payme:peer-team:notes")
	wantEqual(t, "the session of a full key",
		sessionOf(team.with("X-Openclaw-Session-Key", "AGENT:PayMe:main")), mainSession(gateway.Payme))
}

func TestHTTPAPICompletesOnlyOnTheCallersAgents(t *testing.T) {
	s := startSidecar(t)
	guest, hello := s.bearer(guestToken.Secret), asking("hello")
	wantCode := func(want string, u apiUser, body params) {
		t.Helper()
		wantEqual(t, "the code of the refusal", u.wantRefused(t, http.StatusForbidden, completions, body).Error.Code, want)
	}

	for _, model := range []string{"openclaw/payme", "OpenClaw:PayMe", "agent:main", "openclaw/nobody", "openclaw/!!!"} {
		wantCode("AGENT_FORBIDDEN", guest, asking("hello", params{"model": model}))
	}
	for _, header := range []string{"X-Openclaw-Agent", "X-Openclaw-Agent-Id"} {
		wantCode("AGENT_FORBIDDEN", guest.with(header, gateway.Payme), hello)
		wantCode("AGENT_FORBIDDEN", guest.with(header, gateway.Hackathon).with(header, gateway.Payme), hello)
	}
	for _, key := range []string{mainSession(gateway.Payme), "AGENT:PayMe:main", "agent:hackathon:peer-team", "peer-team"} {
		wantCode("AGENT_FORBIDDEN", guest.with("X-Openclaw-Session-Key", key), hello)
	}
	wantCode("MISSING_SCOPE", guest.with("X-Openclaw-Model", "test/echo"), hello)
	viewer := s.bearer(viewerToken.Secret).with("X-Openclaw-Scopes", scopeAdmin)
	wantEqual(t, "required_scope", viewer.wantRefused(t, http.StatusForbidden, completions, hello).RequiredScope, scopeWrite)

	s.bearer(writeToken.Secret).do(t, http.StatusBadRequest, completions, asking("hello", params{"model": "openclaw/nobody"}))
}

func TestHTTPAPISaysWhatItCannotTranslate(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	messages := func(list ...params) params { return params{"messages": list} }
	for words, change := range map[string]params{
		`"tool_choice"`:     {"tools": weatherTool, "tool_choice": "required"},
		"never calls yours": {"tools": weatherTool, "tool_choice": params{"type": "function", "function": params{"name": "weather"}}},
		`"function_call"`:   {"function_call": params{"name": "weather"}},
		`"n"`:               {"n": 2},
		`"modalities"`:      {"modalities": []string{"text", "audio"}},
		`"response_format"`: {"response_format": params{"type": "json_schema", "json_schema": params{"strict": true, "schema": params{}}}},
		"stop must be":      {"stop": []int{7}},
		"stream must be":    {"stream": "yes"},
		"user must be":      {"user": 7},
		"a user message":    messages(),
		"role must be":      messages(saying("narrator", "hello")),
		"content must be":   messages(saying("user", 7)),
		"data: URLs":        messages(saying("user", []params{{"type": "image_url", "image_url": params{"url": "cat.png"}}})),
	} {
		refusal := guest.wantRefused(t, http.StatusBadRequest, completions, asking("hello", change))
		wantEqual(t, "the type of the error", refusal.Error.Type, "invalid_request_error")
		wantContains(t, "the error", refusal.Error.Message, words)
	}
	wantContains(t, "the error", guest.wantRefused(t, http.StatusBadRequest, completions, nil).Error.Message, "invalid request body")
}

func TestHTTPAPICancelsTheRunWhenTheClientLeaves(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	t.Run("a stream", func(t *testing.T) {
		mark, stream := guest.startStream(t)
		must(t, stream.Close())
		waitCancelled(t, mark)
	})
	t.Run("a whole answer", func(t *testing.T) {
		mark, owner := newSlowMark(), connectDirect(t, ownerLogin())
		socket, err := new(net.Dialer).DialContext(patience(t), "tcp", guest.sidecar.addr)
		must(t, err)
		must(t, guest.request(t, completions, asking(mark)).Write(socket))
		owner.wait(t, holding("echo "+mark))
		must(t, socket.Close())
		waitCancelled(t, mark)
	})
}

func TestHTTPAPIEndsAStreamWithItsToken(t *testing.T) {
	s := startSidecar(t)
	owner := s.connect(t, ownerLogin())
	guest := s.join(t, owner.invite(t, params{}).login())
	user := s.bearer(guest.hello.Auth.DeviceToken)
	mark, stream := user.startStream(t)

	owner.do(t, "device.token.revoke", params{"deviceId": guest.device.ID, "role": "operator"})

	rest, err := io.ReadAll(stream)
	must(t, err)
	wantContains(t, "the end of the stream", string(rest), "ACCESS_REVOKED")
	wantLacks(t, "the end of the stream", string(rest), "[DONE]")
	waitCancelled(t, mark)
	user.do(t, http.StatusUnauthorized, completions, asking("hello"))
}

const openAIScript = `
import OpenAI from "openai";
const openai = new OpenAI({ maxRetries: 0 });
const ask = (model) => openai.chat.completions.stream({ model, messages: [{ role: "user", content: process.env.MARK }] }).finalContent();
console.log(JSON.stringify({
  models: (await openai.models.list()).data.map((model) => model.id).join(),
  model: (await openai.models.retrieve("openclaw/hackathon")).id,
  reply: await ask("openclaw/hackathon"),
  refusal: await ask("openclaw/payme").catch((error) => error.constructor.name + " " + error.code),
}));`

func TestHTTPAPIWithTheOpenAIClient(t *testing.T) {
	if installed == nil {
		t.Skip("the openai package comes with a real release: use -real")
	}
	s, mark := startSidecar(t), newMark()
	node := child.Command(patience(t), installed.Node(), "--input-type=module", "--eval", openAIScript)
	node.Dir = installed.Modules()
	node.Env = []string{"OPENAI_BASE_URL=http://" + s.addr + "/v1", "OPENAI_API_KEY=" + guestToken.Secret, "MARK=" + mark}

	out, err := node.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	wantEqual(t, "what the client got", decoded[map[string]string](t, string(out)), map[string]string{
		"models":  "openclaw,openclaw/default,openclaw/hackathon",
		"model":   "openclaw/hackathon",
		"reply":   "echo " + mark,
		"refusal": "PermissionDeniedError AGENT_FORBIDDEN",
	})
}
