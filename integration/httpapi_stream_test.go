package integration

import (
	"bufio"
	"context"
	"net/http"
	"strings"
	"testing"

	"scopegate/integration/gateway"
)

// streamed is what a client makes of a streamed completion.
type streamed struct{ text, finish, errorCode string }

func (u apiUser) streamed(t *testing.T, body params) streamed {
	t.Helper()
	return readStream(t, u.do(t, http.StatusOK, completions, asking("", body, params{"stream": true})))
}

func readStream(t *testing.T, stream string) (s streamed) {
	t.Helper()
	for _, data := range eventData(strings.TrimSuffix(stream, "data: [DONE]\n\n")) {
		s.errorCode += decoded[apiRefusal](t, data).Error.Code
		for _, choice := range decoded[completion](t, data).Choices {
			s.text, s.finish = s.text+choice.Delta.Content, s.finish+choice.FinishReason
		}
	}
	return s
}

func TestHTTPAPIOpensAStreamBeforeTheModelStarts(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	late := gateway.Act{Say: "At last.", WaitMs: 600_000}

	res, err := http.DefaultTransport.RoundTrip(guest.request(t, completions, asking(late.String(), params{"stream": true})).WithContext(patience(t)))
	must(t, err)
	defer res.Body.Close()

	lines := bufio.NewScanner(res.Body)
	lines.Scan()
	wantContains(t, "the first line", lines.Text(), `"role":"assistant"`)
	for lines.Scan() && !strings.HasPrefix(lines.Text(), ":") {
		wantLacks(t, "the stream before a comment", lines.Text(), late.Say)
	}
	wantEqual(t, "the comment", lines.Text(), ": keep-alive")
}

func TestHTTPAPIKeepsTextAroundAToolCallApart(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	act := gateway.Act{Say: "Looking.", Tool: "read", Args: params{"path": "no-such-file"}}

	stream, whole := guest.streamed(t, asking(act.String())), guest.complete(t, asking(act.String()))

	wantEqual(t, "how the stream ends", stream.finish+stream.errorCode, "stop")
	for _, text := range []string{stream.text, whole} {
		if !strings.HasPrefix(text, "Looking.\n\nresult ") || strings.Count(text, "Looking.") != 1 || strings.Count(text, "result ") != 1 {
			t.Errorf("got %q, want each text once, with a blank line between them", text)
		}
	}
}

// The gateway tidies such texts while they stream.
func TestHTTPAPIStreamsUntidyTextOnce(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	for _, between := range []string{"  \n\n\n\n- a  b \n```go\n\tx  := 1\n```\n", "\nMEDIA: ./no such.png \n", " [[reply_to_current]] ![a b](./a.png) "} {
		got := guest.streamed(t, asking(gateway.Act{Say: " First." + between + "Last. "}.String()))
		if got.finish != "stop" || strings.Count(got.text, "First.") != 1 || strings.Count(got.text, "Last.") != 1 {
			t.Errorf("with %q: got %+v, want each word once", between, got)
		}
	}
}

func TestHTTPAPICutsAtAStopSequence(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	body := asking(gateway.Act{Say: "Use it well.\nUser: and then more"}.String(), params{"stop": []string{"never", "\nUser: and then"}})

	wantEqual(t, "the answer", guest.complete(t, body), "Use it well.")
	wantEqual(t, "the stream", guest.streamed(t, body), streamed{text: "Use it well.", finish: "stop"})
	body["stop"] = "more or less"
	wantEqual(t, "a stream that ends as the sequence starts", guest.streamed(t, body).text, "Use it well.\nUser: and then more")
}

func TestHTTPAPIReportsUsageAndLength(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	body := asking(gateway.Act{Say: "It began", CutOff: true}.String())

	answer := decoded[completion](t, guest.do(t, http.StatusOK, completions, body))

	wantEqual(t, "why it ended", answer.Choices[0].FinishReason, "length")
	wantEqual(t, "the usage", []any{answer.Usage["prompt_tokens"], answer.Usage["completion_tokens"]}, []any{float64(gateway.InputTokens), float64(gateway.OutputTokens)})
	stream := guest.streamed(t, body)
	wantEqual(t, "why the stream ended", stream.finish, "length")
	wantEqual(t, "the stream", stream.text, answer.Choices[0].Message.Content)
}

func TestHTTPAPIReportsAFailedRunAsFinal(t *testing.T) {
	guest := startSidecar(t).bearer(guestToken.Secret)
	body := asking(gateway.Act{Fail: http.StatusBadRequest}.String())

	res := fetch(t, guest.request(t, completions, body))

	wantEqual(t, "the status", res.status, http.StatusBadRequest)
	wantEqual(t, "the code", decoded[apiRefusal](t, res.body).Error.Code, "RUN_FAILED")
	wantEqual(t, "the advice", []string{res.header.Get("X-Should-Retry"), res.header.Get("Retry-After")}, []string{"false", ""})
	wantEqual(t, "the stream", guest.streamed(t, body), streamed{errorCode: "RUN_FAILED"})
}

func TestHTTPAPIFollowsTextThatIsReplaced(t *testing.T) {
	s := startSidecar(t)
	guest := s.bearer(guestToken.Secret)
	said := func(text string) params { return params{"itemId": "a", "text": text, "delta": text} }
	replaced := func(text string) params { return params{"itemId": "a", "text": text, "delta": "", "replace": true} }
	for _, c := range []struct {
		events []params
		result string
		want   streamed
	}{
		{[]params{said("It is"), replaced("It is 5.")}, "It is 5.", streamed{text: "It is 5.", finish: "stop"}},
		{[]params{said("It is"), replaced(""), replaced("It is 5.")}, "It is 5.", streamed{text: "It is 5.", finish: "stop"}},
		{[]params{said("It is 4"), replaced("It is 5.")}, "It is 5.", streamed{text: "It is 4", errorCode: "TEXT_WITHDRAWN"}},
		{[]params{{"itemId": "a", "text": "Hm", "replaceable": true}}, "It is 5.", streamed{text: "It is 5.", finish: "stop"}},
		{[]params{said("It")}, "It is 5.", streamed{text: "It is 5.", finish: "stop"}}, // the other events were dropped
	} {
		s.tap.interceptRequests(func(req request) bool {
			if req.Method != "agent" {
				return false
			}
			for _, data := range c.events {
				req.link.emit(t, "agent", params{"runId": paramsOf[params](t, req)["idempotencyKey"], "stream": "assistant", "data": data})
			}
			req.answer(context.WithoutCancel(t.Context()), `{"status":"ok","result":{"payloads":[{"text":"`+c.result+`"}]}}`)
			return true
		})
		wantEqual(t, "the stream", guest.streamed(t, asking("hello")), c.want)
		wantEqual(t, "the whole answer", guest.complete(t, asking("hello")), c.result)
	}
}
