package openclaw

// The races that the Control UI of some releases loses, whoever is signed in.
var (
	// AsksToRetryNewSession turns New session down while it lists the sessions.
	AsksToRetryNewSession = Habit{until: "2026.8.2"}
	// SkipsStartup never asks for the agents if its chat is drawn before the hello
	// comes, and the address has only an alias for the session.
	SkipsStartup = Habit{since: "2026.7.35", until: "2026.8.2"}
	// KeepsRunActive lists the sessions when a run ends, which may be before the gateway
	// has let go of the run. No event follows, and New session stays disabled.
	KeepsRunActive = Habit{since: "2026.7.35", until: "2026.8.2"}
)
