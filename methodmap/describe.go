package methodmap

// ruleInWords describes each rule in needs.go, by method.
var ruleInWords = map[string]string{
	"agent":                    "write; admin for /new and /reset",
	"channels.pairing.approve": "pairing; also admin with bootstrapCommandOwner",
	"environments.list":        "read; write with runtimeId",
	"fs.listDir":               "write; admin with nodeId",
	"node.invoke":              "write; admin for browser.proxy, fs.listDir and terminal.upload",
	"sessions.create":          "write; admin for incognito, execNode, toolOverrides or permissionMode full",
	"sessions.delete":          "admin; write with archivedOnly",
	"sessions.dispatch":        "admin; write with deviceId or autoDevice",
	"sessions.move":            "write; admin to a profile",
	"sessions.patch":           "write for labels, model and thinking; else admin",
	"sessions.patchMany":       "write for labels, model and thinking; else admin",
	"talk.config":              "read; also talk.secrets with includeSecrets",
}

// Needs says in words what the caller needs for a method.
func (c *Caller) Needs(method string) string {
	switch m := byName[method]; {
	case m == nil:
		return "admin, as it is not in the method map"
	case m.delegated != "" && c.Confined():
		return m.delegated.Short()
	default:
		return m.needsInWords()
	}
}

func (m *namedMethod) needsInWords() string {
	words := m.scope.Short()
	switch {
	case m.node:
		return "role node"
	case m.public:
		return "nothing"
	case m.needs != nil:
		words = ruleInWords[m.name]
	case m.scope == "":
		return "what the gateway asks"
	}
	if m.or != "" {
		words += " (or " + m.or.Short() + ")"
	}
	return words
}

// String says in words how a request is served.
func (s Service) String() string {
	return [...]string{
		AsOwner:    "forwarded with the gateway's secret",
		Public:     "forwarded with no secret",
		Resource:   "fetched, if it is of the caller's agents and sessions",
		UIConfig:   "fetched and filtered",
		History:    "fetched, if the caller may see the session",
		Models:     "lists the caller's agents",
		Completion: "runs through the agent method, with the caller's scopes",
		Response:   "runs through the agent method, with the caller's scopes",
		Invoke:     "runs through the tools.invoke method, with the caller's scopes",
		Media:      "fetched, if it belongs to a session that the caller may see",
	}[s]
}
