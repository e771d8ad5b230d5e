package methodmap

// textParams are the params that hold a chat message.
var textParams = []string{"message", "task"}

// chat is the plan of a call whose message the gateway reads commands from.
func chat(t target, d Decision) (Decision, error) {
	for _, param := range textParams {
		if err := t.checkCommands(d.Params.Get(param).Text(), true); err != nil {
			return d, err
		}
	}
	return d, nil
}

// turn is the plan of the agent method, which reads no directives.
func turn(t target, d Decision) (Decision, error) {
	return d, t.checkCommands(d.Params.Get("message").Text(), false)
}
