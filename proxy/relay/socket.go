// Package relay carries WebSocket messages between a caller and a gateway. It
// knows no protocol: a [Conversation] decides what becomes of each message.
//
// A link costs two goroutines, one reading each socket, and holds no message
// buffer while it is idle. Writing to a caller never blocks, so a slow one holds up
// nothing but itself.
package relay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"

	"scopegate/frames"
)

const (
	// handshakeBytes is the size limit for a caller that has not authenticated.
	handshakeBytes = 64 << 10
	// gatewayBytes is generous because the gateway does not hold its own
	// frames, such as long lists, to the limit that it sets for clients.
	gatewayBytes = 256 << 20

	// A caller gets as long for a pong as the gateway would give it. The gateway
	// itself can stall for most of a minute.
	callerPong, gatewayPong = 25 * time.Second, time.Minute
)

// A CloseError is an error that ends a link with this code and reason.
type CloseError = websocket.CloseError

// Refusal returns the CloseError for a caller that is turned away, for good or for now.
func Refusal(reason string, retry bool) CloseError {
	if retry {
		return CloseError{Code: websocket.StatusTryAgainLater, Reason: reason}
	}
	return CloseError{Code: websocket.StatusPolicyViolation, Reason: reason}
}

// The ways in which scopegate itself ends a link.
var (
	ErrRestarting = CloseError{Code: websocket.StatusServiceRestart, Reason: "scopegate is restarting"}
	ErrRevoked    = Refusal("unauthorized: access was revoked", false)
	errSlow       = Refusal("slow consumer: more is queued for this socket than SCOPEGATE_MAX_QUEUED_BYTES", false)
	errOverQuota  = Refusal(ErrOverQuota.Message, true)
	errBinary     = CloseError{Code: websocket.StatusUnsupportedData, Reason: "binary frames are not accepted; send JSON as text"}
)

// ErrOverQuota refuses what a grant's quota of bytes has no room for.
var ErrOverQuota = frames.Unavailable("TOO_MANY_BYTES", "this grant holds as much memory as SCOPEGATE_MAX_GRANT_BYTES allows; try again")

// Breach returns the refusal that err stands for, if it says that a peer broke
// a rule of the socket itself, and otherwise nil.
func Breach(err error) error {
	switch {
	case errors.Is(err, errSlow):
		return frames.Errorf(frames.CodeInvalid, "SLOW_CONSUMER", "%s", errSlow.Reason)
	case errors.Is(err, errOverQuota):
		return ErrOverQuota
	case errors.Is(err, errBinary):
		return frames.Errorf(frames.CodeInvalid, "BINARY_FRAME", "%s", errBinary.Reason)
	case errors.Is(err, websocket.ErrMessageTooBig):
		return frames.Errorf(frames.CodeInvalid, "FRAME_TOO_LARGE", "the frame is too large")
	}
	return nil
}

// A Socket is one end of a link. One goroutine may read it, and any may write.
type Socket struct {
	ws    *websocket.Conn
	out   gatherer // under ws
	conn  net.Conn // under both, and under the spool
	spool *spool   // nil on the gateway's side, where writes may block

	quota    *Quota // for the messages that are read
	lastRead int

	other   atomic.Pointer[Socket] // the other end, once linked
	pinging atomic.Bool
}

// Accept upgrades a caller's request. It answers the request itself if it fails.
// The origin is not checked here, since the rule for it depends on the credential.
func Accept(w http.ResponseWriter, r *http.Request, subprotocol string, maxQueued int) (*Socket, error) {
	s := &Socket{spool: &spool{limit: maxQueued}}
	options := &websocket.AcceptOptions{InsecureSkipVerify: true, OnPingReceived: s.relayPing}
	if subprotocol != "" {
		options.Subprotocols = []string{subprotocol}
	}
	var err error
	if s.ws, err = websocket.Accept(hijacker{w, s}, r, options); err != nil {
		return nil, fmt.Errorf("upgrade: %w", err)
	}
	s.Limit(handshakeBytes)
	return s, nil
}

// A RefusedError says that the gateway answered an upgrade with an HTTP status.
type RefusedError struct{ Status int }

func (e RefusedError) Error() string {
	return fmt.Sprintf("the gateway answered the upgrade with HTTP %d", e.Status)
}

// Dial opens a socket to the gateway. An empty host means the URL's.
func Dial(ctx context.Context, client *http.Client, url, host string, header http.Header) (*Socket, error) {
	s := &Socket{}
	upgrading := *cmp.Or(client, http.DefaultClient)
	upgrading.Transport = upgrader{upgrading.Transport, s}
	options := &websocket.DialOptions{HTTPClient: &upgrading, Host: host, HTTPHeader: header, OnPingReceived: s.relayPing}
	for _, offered := range header.Values("Sec-WebSocket-Protocol") {
		for name := range strings.SplitSeq(offered, ",") {
			options.Subprotocols = append(options.Subprotocols, strings.TrimSpace(name))
		}
	}
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(got httptrace.GotConnInfo) { s.conn = got.Conn }})
	ws, response, err := websocket.Dial(ctx, url, options) //nolint:bodyclose // the library closes it
	if err == nil {
		s.ws = ws
		s.Limit(gatewayBytes)
		return s, nil
	}
	if response != nil {
		return nil, RefusedError{response.StatusCode}
	}
	return nil, Cause(err)
}

// Subprotocol returns the subprotocol that the two sides agreed on.
func (s *Socket) Subprotocol() string { return s.ws.Subprotocol() }

// Limit sets the size of the largest message that may be read. A larger one
// closes the socket with 1009.
func (s *Socket) Limit(bytes int) { s.ws.SetReadLimit(int64(bytes)) }

// Charge makes what the socket reads and queues count against a quota of bytes.
// It must not be called during a read.
func (s *Socket) Charge(bytes *Quota) {
	if s.quota = bytes; s.spool != nil {
		s.spool.charge(bytes)
	}
}

// LastRead returns the size of the buffer of the latest message, which is what
// keeping it costs. It is for the goroutine that reads.
func (s *Socket) LastRead() int { return s.lastRead }

// Read returns the next message. If ctx ends first, so does the socket.
func (s *Socket) Read(ctx context.Context) (*Message, error) {
	kind, r, err := s.ws.Reader(ctx)
	if err != nil {
		return nil, err
	}
	if kind != websocket.MessageText {
		return nil, errBinary
	}
	m, err := readMessage(r, s.quota)
	if err == nil {
		s.lastRead = cap(m.Data)
	}
	return m, err
}

// hasMore guesses whether another message arrived together with m, the one just read.
func (s *Socket) hasMore(m *Message) bool {
	const framing = 48 // at most, by WebSocket and TLS
	return claim(belowTLS(s.conn), len(m.Data)+framing)
}

// Write sends a text message, and is done with data when it returns.
func (s *Socket) Write(data []byte) error {
	if s.spool != nil {
		if err := s.spool.admit(len(data)); err != nil {
			return err
		}
	}
	s.out.beginMessage()
	err := s.ws.Write(context.Background(), websocket.MessageText, data)
	return cmp.Or(err, s.out.endMessage())
}

// Close ends the socket for the given reason, and waits up to five seconds for
// the peer to agree. A [CloseError] is sent as it is, if it may be sent.
func (s *Socket) Close(why error) {
	closing, ok := errors.AsType[CloseError](why)
	switch {
	case why == nil:
		closing.Code = websocket.StatusNormalClosure
	case !ok || closing.Code == websocket.StatusAbnormalClosure || closing.Code == websocket.StatusTLSHandshake:
		// These codes describe a connection that broke, and must not go on the wire.
		closing = CloseError{Code: websocket.StatusGoingAway, Reason: "the caller's connection was lost"}
		if s.spool != nil {
			closing = CloseError{Code: websocket.StatusServiceRestart, Reason: "the connection to the gateway was lost"}
		}
	case closing.Code == websocket.StatusNoStatusRcvd:
		closing.Code = websocket.StatusNormalClosure
	}
	const longestReason = 123
	if len(closing.Reason) > longestReason {
		closing.Reason = strings.ToValidUTF8(closing.Reason[:longestReason], "")
	}
	_ = s.ws.Close(closing.Code, closing.Reason) // whatever went wrong, it is closed now
}

// Drop ends the socket at once, without a word.
func (s *Socket) Drop() {
	if s.spool != nil {
		s.spool.drop()
	} else if s.conn != nil {
		sever(s.conn) // CloseNow would wait for a Close that is under way
	}
	_ = s.ws.CloseNow()
}

// relayPing lets the library answer a ping and passes it on, so that a peer who
// is gone is dropped. The library cannot put off a pong, so a probe that allows
// less time than scopegate does sees a dead peer as alive until then.
func (s *Socket) relayPing(ctx context.Context, _ []byte) bool {
	if other := s.other.Load(); other != nil && other.pinging.CompareAndSwap(false, true) {
		go other.ping(context.WithoutCancel(ctx))
	}
	return s.spool == nil || s.spool.admit(0) == nil // pongs must not pile up either
}

func (s *Socket) ping(ctx context.Context) {
	defer s.pinging.Store(false)
	patience := gatewayPong
	if s.spool != nil {
		patience = callerPong
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if s.ws.Ping(ctx) != nil && ctx.Err() != nil {
		s.Drop()
	}
}
