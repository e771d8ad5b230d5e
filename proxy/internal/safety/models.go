package safety

import (
	"cmp"
	"slices"
	"strings"

	"scopegate/frames"
)

// A model on an external runtime, such as Codex or a CLI, brings tools of its
// own, which the gateway neither lists nor limits.

// isExternal reads the id of a runtime. With "auto" the gateway decides by the provider.
func isExternal(runtime string) bool {
	return !slices.Contains([]string{"", "auto", "default"}, runtime) && !isBuiltIn(runtime)
}

func isBuiltIn(runtime string) bool { return runtime == "openclaw" || runtime == "pi" }

func runtimeOf(v frames.Value) string {
	return strings.ToLower(strings.TrimSpace(cmp.Or(v.Get("agentRuntime", "id").Text(), v.Get("embeddedHarness", "runtime").Text())))
}

// modelTables returns the settings by model, the agent's own first.
func (a agent) modelTables() []frames.Value {
	return []frames.Value{a.own("models"), a.inherited("models")}
}

// aliases maps each short name, in lower case, to its model.
func (a agent) aliases() map[string]string {
	aliases := map[string]string{}
	for _, models := range slices.Backward(a.modelTables()) {
		for name, model := range models.Members() {
			if alias := frames.TrimSpace(model.Get("alias").Text()); alias != "" {
				aliases[strings.ToLower(alias)] = name.Text()
			}
		}
	}
	return aliases
}

// models returns the agent's model and its fallbacks.
func (a agent) models() []string {
	fallbacks := a.row.Get("model", "fallbacks")
	if fallbacks == nil {
		fallbacks = a.setting("model").Get("fallbacks")
	}
	models := fallbacks.Strings()
	if primary := a.row.Get("model", "primary").Text(); primary != "" {
		models = slices.Insert(models, 0, primary)
	}
	return models
}

// runsElsewhere reports whether the agent as a whole is on an external runtime.
func (a agent) runsElsewhere() bool {
	return isExternal(runtimeOf(a.row)) || isExternal(runtimeOf(a.own())) || isExternal(runtimeOf(a.inherited())) ||
		a.own("runtime", "type").Is("acp")
}

// isExternalModel reports whether a model may be on an external runtime. That
// holds for one whose provider is not named, since the gateway would guess it.
func (a agent) isExternalModel(name string) bool {
	name, _, _ = strings.Cut(strings.ToLower(frames.TrimSpace(name)), "@") // an account may follow
	name = strings.ToLower(cmp.Or(a.aliases()[name], name))
	provider, id, named := strings.Cut(name, "/")
	provider, id = frames.TrimSpace(provider), frames.TrimSpace(id)
	if !named || provider == "codex" || strings.HasSuffix(provider, "-cli") || member(a.inherited("cliBackends"), provider) != nil {
		return true
	}
	catalog := member(a.global("models", "providers"), provider)
	runtimes := []string{runtimeOf(catalog)}
	for model := range catalog.Get("models").Elements() {
		if strings.EqualFold(model.Get("id").Text(), id) {
			runtimes = append(runtimes, runtimeOf(model))
		}
	}
	for _, models := range a.modelTables() {
		runtimes = append(runtimes, runtimeOf(member(models, provider+"/"+id)), runtimeOf(member(models, provider+"/*")))
	}
	server := catalog.Get("baseUrl").Text()
	onCodex := a.release.ImplicitCodex && strings.HasPrefix(provider, "openai") &&
		(server == "" || strings.Contains(server, "openai.com") || strings.Contains(server, "chatgpt.com"))
	return slices.ContainsFunc(runtimes, isExternal) || onCodex && !slices.ContainsFunc(runtimes, isBuiltIn)
}

// member finds a provider or a model, whose names the gateway reads in any case.
func member(table frames.Value, name string) frames.Value {
	for key, value := range table.Members() {
		if strings.EqualFold(key.Text(), name) {
			return value
		}
	}
	return nil
}
