package gate

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/pairing/ledger"
	"scopegate/proxy/audit"
	"scopegate/proxy/relay"
	"scopegate/proxy/transport"
)

// GatewayTimeout bounds each step of a handshake with the gateway, which can
// stall for most of a minute on its first run of an agent.
const GatewayTimeout = time.Minute

var (
	errBodyTooLarge = frames.Errorf(frames.CodeInvalid, "BODY_TOO_LARGE", "the request body is larger than SCOPEGATE_MAX_BODY_BYTES")
	errRequests     = frames.Unavailable("TOO_MANY_REQUESTS", "this address has as many requests open as SCOPEGATE_MAX_REQUESTS allows; try again")
	errHandshakes   = frames.Unavailable("TOO_MANY_HANDSHAKES", "this address has as many unauthenticated sockets and invite lookups as SCOPEGATE_MAX_HANDSHAKES allows; try again")
	errTooSlow      = frames.Errorf(frames.CodeInvalid, "HANDSHAKE_TIMEOUT", "handshake timeout: no connect request within SCOPEGATE_HANDSHAKE_TIMEOUT")
)

// A Visit is one HTTP request, which may be the upgrade to a socket.
type Visit struct {
	*Gate
	W     http.ResponseWriter
	R     *http.Request
	Peer  transport.Peer
	Actor audit.Actor
	Share Share // see [Visit.Enter]

	body    *pacedBody
	out     *pacedWriter
	held    holding
	counted int // the failures that this visit has added
}

// Refuse answers the request with a refusal, and records it.
func (v *Visit) Refuse(method, agent string, err error) {
	if errors.As(err, new(*http.MaxBytesError)) {
		err = errBodyTooLarge
	}
	v.Record(v.Actor, method, agent, err)
	e := frames.AsError(err)
	status := statusOf(e)
	if e.Details.Code == methodmap.InsecureTransport { // most often read by a person, in a browser
		http.Error(v.W, e.Message, status)
		return
	}
	v.allowOrigin()
	adviseRetry(v.W.Header(), status, e)
	v.Protocol.WriteError(v.W, status, e)
}

// adviseRetry says when to ask again, and tells SDKs not to where it cannot help soon.
func adviseRetry(header http.Header, status int, e *frames.Error) {
	futile := e.Reason() == ledger.BudgetExceeded || status != http.StatusTooManyRequests && !e.Retryable
	if futile {
		header.Set(noRetryHeader, "false")
	}
	if (status == http.StatusServiceUnavailable || status == http.StatusTooManyRequests) && (!futile || e.RetryAfterMs > 0) {
		header.Set("Retry-After", strconv.FormatInt(max(1, (e.RetryAfterMs+999)/1000), 10))
	}
}

// Record writes a refusal to the audit trail. A fault whose cause the caller is
// not told is logged as well.
func (g *Gate) Record(who audit.Actor, method, agent string, err error) {
	if e := frames.AsError(err); e.Code == frames.CodeUnavailable && e.Message != err.Error() && !errors.Is(err, context.Canceled) {
		g.Log.Error("a request failed", "method", method, "error", err.Error())
	}
	g.Audit.Refusal(who, method, agent, err)
}

func statusOf(e *frames.Error) int {
	switch {
	case e == errRateLimited || e == errHandshakes || e == errRequests || e.Reason() == ledger.RateLimited || e.Reason() == ledger.BudgetExceeded:
		return http.StatusTooManyRequests
	case e == errBodyTooLarge:
		return http.StatusRequestEntityTooLarge
	case e.Code == frames.CodeForbidden:
		return http.StatusForbidden
	case e.Code == frames.CodeNotPaired || strings.HasPrefix(e.Message, "unauthorized"):
		return http.StatusUnauthorized
	case e.Code == frames.CodeInvalid:
		return http.StatusBadRequest
	default:
		return http.StatusServiceUnavailable
	}
}

// MayPassThrough returns an error if the gateway's credentials are closed to this client.
func (v *Visit) MayPassThrough() error {
	if !v.Config.Passthrough && !v.Peer.Local {
		return errLocalOnly
	}
	return nil
}

// MayUseOurs returns an error if scopegate's credentials are closed to this client.
func (v *Visit) MayUseOurs() error {
	if !v.Config.Enforce {
		return ErrNotEnforcing
	}
	return v.Transport.CheckOrigin(v.Peer)
}

// IsUpgrade reports whether the request asks to leave HTTP.
func (v *Visit) IsUpgrade() bool { return v.R.Header.Get("Upgrade") != "" }

// Handshake runs the handshake of a socket, unless the client's address has too
// many under way.
func (v *Visit) Handshake(run func()) {
	open, _ := v.handshakes.add(v.Peer.Addr, 1)
	defer v.handshakes.add(v.Peer.Addr, -1)
	if open > v.Config.Limits.Handshakes {
		v.Refuse(frames.MethodConnect, "", errHandshakes)
		return
	}
	run()
}

// Dial repeats the caller's upgrade to the gateway, with truthful forwarding headers.
func (v *Visit) Dial() (*relay.Socket, error) {
	header := v.R.Header.Clone()
	for _, name := range []string{"Sec-WebSocket-Extensions", "Keep-Alive", "Proxy-Authorization", "Proxy-Connection", "Te", "Content-Length"} {
		header.Del(name)
	}
	v.Transport.Rebuild(v.Peer, header)
	target := url.URL{Scheme: v.Config.Upstream.Scheme, Host: v.Config.Upstream.Host, Path: v.R.URL.Path, RawPath: v.R.URL.RawPath, RawQuery: v.R.URL.RawQuery}
	ctx, cancel := context.WithTimeout(v.R.Context(), GatewayTimeout)
	defer cancel()
	return relay.Dial(ctx, v.Client, target.String(), v.R.Host, header)
}

// Accept upgrades the caller's request, agreeing to the subprotocol that the
// gateway chose, if there is a gateway. It returns nil if the request was no
// proper upgrade, and has answered it then.
func (v *Visit) Accept(gateway *relay.Socket) *relay.Socket {
	subprotocol := ""
	if gateway != nil {
		subprotocol = gateway.Subprotocol()
	}
	caller, err := relay.Accept(v.W, v.R, subprotocol, v.Config.Limits.QueuedBytes)
	if err != nil {
		v.Record(v.Actor, frames.MethodConnect, "", frames.Invalid("not a WebSocket upgrade"))
		return nil
	}
	return caller
}

// ReadFirst reads the message in which a caller authenticates.
func (v *Visit) ReadFirst(caller *relay.Socket) (*relay.Message, error) {
	timeout := time.AfterFunc(v.Config.Limits.HandshakeTimeout, func() { caller.Close(relay.Refusal(errTooSlow.Message, false)) })
	defer context.AfterFunc(v.draining, func() { caller.Close(relay.ErrRestarting) })()
	m, err := caller.Read(v.R.Context())
	if !timeout.Stop() {
		return nil, errTooSlow
	}
	return m, err
}
