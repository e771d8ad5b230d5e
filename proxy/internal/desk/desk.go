// Package desk serves the calls that scopegate answers itself, such as guest.list,
// over HTTP. A call is a POST to [Path] and the method's name, with the params as
// its body. The answer is the payload.
package desk

import (
	"net/http"
	"strings"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing"
	"scopegate/proxy/audit"
	"scopegate/proxy/gate"
)

// Path is what comes before a method's name.
const Path = "/_scopegate/rpc/"

var errNoCall = frames.Errorf(frames.CodeInvalid, "METHOD_UNKNOWN", "scopegate answers no such call here; POST to %sguest.list, for one", Path)

// A Desk holds a call to the method map, as a socket would, and has it answered.
type Desk struct {
	Audit *audit.Log
	Actor audit.Actor
	// Serves picks the methods that are offered, among those that scopegate answers.
	Serves func(method string) bool
	// Answer is [pairing.Authority.Serve], or something that completes the call for it.
	Answer func(pairing.Call) (frames.Value, error)
}

// A Request is a call whose listener has found out who makes it.
type Request struct {
	*http.Request
	By *pairing.Identity
	// Params reads and checks the body, within the listener's limits.
	Params func() (frames.Value, error)
}

// Serve answers a call. If it returns an error it has written nothing, since each
// listener words and records its own refusals. The method is empty unless it is known.
func (d Desk) Serve(w http.ResponseWriter, r Request) (method string, err error) {
	method = strings.TrimPrefix(r.URL.Path, Path)
	if r.Method != http.MethodPost || !methodmap.KnownMethod(method) || !d.Serves(method) {
		return "", errNoCall
	}
	params := frames.Object()
	if r.ContentLength != 0 {
		if params, err = r.Params(); err != nil {
			return method, err
		}
	}
	payload, err := d.Call(pairing.Call{By: r.By, Method: method, Params: params})
	if err == nil {
		gate.WriteJSON(w, http.StatusOK, payload)
	}
	return method, err
}

// Call returns the payload that answers a call whose method is known to be offered.
func (d Desk) Call(call pairing.Call) (frames.Value, error) {
	decision, err := methodmap.NewCaller(call.By.Grant, nil, new(methodmap.Runs)).Decide([]byte(call.Method), call.Params)
	if err != nil {
		return nil, err
	}
	if !decision.Local {
		return nil, errNoCall
	}
	call.Params = decision.Params
	payload, err := d.Answer(call)
	if err != nil {
		return nil, err
	}
	if payload == nil {
		payload = frames.Object()
	}
	d.Audit.Call(d.Actor, call.Method, "", decision.Mutates)
	return payload, nil
}
