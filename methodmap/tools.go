package methodmap

// A reach is what a tool gives to whoever chats with the agent.
type reach int

const controls reach = 1

type tool struct{ reach reach }

var tools = map[string]tool{"gateway": {controls}, "cron": {controls}, "nodes": {controls}}

func canonicalTool(spelling string) string { return fold(spelling) }
