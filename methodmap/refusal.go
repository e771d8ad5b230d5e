package methodmap

import (
	"errors"

	"scopegate/frames"
)

// The values of details.code in a refusal.
const (
	missingScopeCode     = "MISSING_SCOPE"
	agentForbiddenCode   = "AGENT_FORBIDDEN"
	methodForbiddenCode  = "METHOD_FORBIDDEN"
	paramForbiddenCode   = "PARAM_FORBIDDEN"
	commandForbiddenCode = "COMMAND_FORBIDDEN"
)

// No refusal repeats the agent, session, run or job that was asked for, or
// depends on whether it exists.
var (
	errAgent  = forbidden(agentForbiddenCode, "that agent or session is not shared with you; agents.list and sessions.list show what is")
	errRun    = forbidden(agentForbiddenCode, "that run is not one of yours")
	errMethod = forbidden(methodForbiddenCode, "this method reaches beyond the agents shared with you; ask the gateway's owner")

	errChatOnly      = forbidden(methodForbiddenCode, "your access is for chat only; ask the gateway's owner")
	errNotOwnSession = forbidden(agentForbiddenCode, "your access is for chat only, so you can change only your own sessions")
	errShared        = forbidden(agentForbiddenCode, "that session is only shared with you; you can reset, compact, change or delete only your own")

	// ErrUnfilterable stands in for an answer that cannot be filtered.
	ErrUnfilterable = frames.Errorf(frames.CodeUnavailable, "UNFILTERABLE", "the gateway's answer has a form that scopegate cannot filter, so it is withheld")
)

// ErrAgent is the refusal for an agent or a session that the caller may not use.
var ErrAgent error = errAgent

func forbidden(detail, format string, args ...any) *frames.Error {
	return frames.Errorf(frames.CodeForbidden, detail, format, args...)
}

// missingScope has the gateway's shape and wording, which clients match on.
func missingScope(missing Scope, required Scopes) *frames.Error {
	e := forbidden(missingScopeCode, "missing scope: %s", missing)
	e.Details.MissingScope, e.Details.RequiredScopes = string(missing), required.Strings()
	return e
}

func wrongRole(role Role) *frames.Error {
	return forbidden(methodForbiddenCode, "unauthorized role: %s", role)
}

func badParam(name, why string) *frames.Error {
	return forbidden(paramForbiddenCode, "param %.64q %s", name, why)
}

// gatewayCallsInvalid reports whether the gateway refused a call as invalid, which
// is also its answer when what the call names does not exist.
func gatewayCallsInvalid(err error) bool {
	e, ok := errors.AsType[*frames.Error](err)
	return ok && e.FromGateway() && e.Code == frames.CodeInvalid
}
