package frames

import (
	"errors"
	"fmt"
	"slices"
)

// The values of [Error.Code].
const (
	CodeForbidden   = "FORBIDDEN"
	CodeInvalid     = "INVALID_REQUEST"
	CodeNotPaired   = "NOT_PAIRED"
	CodeUnavailable = "UNAVAILABLE"
)

// An Error is the error of a response. Its text is meant for the caller.
type Error struct {
	Code         string  `json:"code"`
	Message      string  `json:"message"`
	Details      Details `json:"details,omitzero"`
	Retryable    bool    `json:"retryable,omitzero"`
	RetryAfterMs int64   `json:"retryAfterMs,omitzero"`

	raw Value // as the gateway wrote it, if it did
}

// Details is the part of an [Error] that clients act on.
type Details struct {
	Code            string   `json:"code,omitzero"`
	Reason          string   `json:"reason,omitzero"`
	MissingScope    string   `json:"missingScope,omitzero"`
	RequiredScopes  []string `json:"requiredScopes,omitzero"`
	RequestID       string   `json:"requestId,omitzero"`
	DeviceID        string   `json:"deviceId,omitzero"`
	RequestedRole   string   `json:"requestedRole,omitzero"`
	RequestedScopes []string `json:"requestedScopes,omitzero"`
}

func (e *Error) Error() string { return e.Message }

// Reason returns the most specific code that e has.
func (e *Error) Reason() string {
	if e.Details.Code != "" {
		return e.Details.Code
	}
	return e.Code
}

// FromGateway reports whether e is the gateway's own answer.
func (e *Error) FromGateway() bool { return e.raw != nil }

// Edited returns the gateway's own answer as edit rewrites it, and any other error as it is.
func (e *Error) Edited(edit func(Value) Value) *Error {
	if e.raw == nil {
		return e
	}
	return relayed(edit(e.raw))
}

// Errorf returns an Error with the two codes and a formatted message.
func Errorf(code, detail, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...), Details: Details{Code: detail}}
}

// Invalid returns the Error for a request that makes no sense.
func Invalid(format string, args ...any) *Error { return Errorf(CodeInvalid, "", format, args...) }

// Unavailable returns an Error that tells the client to try again shortly.
func Unavailable(detail, format string, args ...any) *Error {
	e := Errorf(CodeUnavailable, detail, format, args...)
	e.Retryable, e.RetryAfterMs = true, 1000
	return e
}

// AsError returns the Error in err. Any other error may name a path or an
// address, so the caller is told only that something went wrong.
func AsError(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return Unavailable("", "scopegate could not complete the request; its log says why")
}

func relayed(v Value) *Error {
	e := &Error{
		Code:      v.Get("code").Text(),
		Message:   v.Get("message").Text(),
		Retryable: v.Get("retryable").IsTrue(),
		Details:   Details{Code: v.Get("details", "code").Text(), RequestID: v.Get("details", "requestId").Text()},
		raw:       slices.Clone(v),
	}
	if !v.IsObject() {
		return Unavailable("", "the gateway answered with neither a result nor an error")
	}
	return e
}

func (e *Error) value() Value {
	if e.raw != nil {
		return e.raw
	}
	return Encode(e)
}
