package openclaw

import (
	"net/http"
	"net/url"
	"strings"

	"scopegate/frames"
	"scopegate/proxy/gate"
)

var errNoModel = frames.Errorf(frames.CodeInvalid, "model_not_found", "no such model; /v1/models lists them")

// agentOfModel returns the agent that a model's name spells, or nothing for the
// default agent. Ours is false for the name of a provider's model.
func agentOfModel(model string) (spelling string, ours bool) {
	model = frames.TrimSpace(model)
	if model == "" || strings.EqualFold(model, "openclaw") || strings.EqualFold(model, "openclaw/default") {
		return "", true
	}
	for _, prefix := range []string{"openclaw/", "openclaw:", "agent:"} {
		if frames.HasPrefixFold(model, prefix) {
			return model[len(prefix):], true
		}
	}
	return "", false
}

// models lists agents as the gateway's /v1/models does, or describes one of them.
func (x *exchange) models() error {
	wanted, err := x.wantedModel()
	if err != nil {
		return err
	}
	list, err := x.call("agents.list", nil)
	if err != nil {
		return err
	}
	ids := []string{"openclaw", "openclaw/default"}
	for agent := range list.Get("agents").Elements() {
		ids = append(ids, "openclaw/"+agent.Get("id").Text())
	}
	var models []frames.Value
	for _, id := range ids {
		model := frames.Value(`{"id":"","object":"model","created":0,"owned_by":"openclaw","permission":[]}`).WithText("id", id)
		if strings.EqualFold(id, wanted) {
			gate.WriteJSON(x.W, http.StatusOK, model)
			return nil
		}
		models = append(models, model)
	}
	if wanted != "" {
		x.protocol.WriteError(x.W, http.StatusNotFound, errNoModel)
		return nil
	}
	gate.WriteJSON(x.W, http.StatusOK, frames.Object().WithText("object", "list").With("data", frames.Array(models...)))
	return nil
}

// wantedModel returns the id in the request's path, whose slash only some clients escape.
func (x *exchange) wantedModel() (string, error) {
	id := x.route.Subject
	if rest, _ := url.PathUnescape(x.route.Rest); rest != "" { // the path has been checked
		id += "/" + rest
	}
	spelling, _ := agentOfModel(id)
	if spelling == "" {
		return id, nil
	}
	agent, err := x.caller.Agent(spelling)
	return "openclaw/" + agent, err
}
