// Package client speaks the OpenClaw gateway protocol for tests and the demo.
//
// A [Conn] keeps every frame that it receives, so a test can wait for a frame
// that has already arrived, and afterwards search all that a caller was told.
// The package shares no code with scopegate: a mistake in reading the protocol
// cannot cancel itself out.
package client

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"

	"github.com/coder/websocket"
)

// MaxFrame is the size of the largest frame that a gateway takes or sends.
const MaxFrame = 25 << 20

// Options say how to reach a server. The zero value is a plain connection.
type Options struct {
	Header      http.Header
	Host        string // replaces the URL's host in the Host header
	TLS         *tls.Config
	DialContext func(ctx context.Context, network, addr string) (net.Conn, error)
	OnPing      func() // called for each ping; the pong is sent either way
}

// An UpgradeError is an HTTP answer other than 101 to the opening request.
type UpgradeError struct {
	Status int
	Body   string // its first kilobyte
}

func (e *UpgradeError) Error() string {
	return fmt.Sprintf("upgrade refused with HTTP %d: %s", e.Status, e.Body)
}

// A CloseError tells how a connection ended. Code is 1006 if it ended without
// a close frame.
type CloseError struct {
	Code   websocket.StatusCode
	Reason string
}

func (e *CloseError) Error() string {
	return fmt.Sprintf("connection closed with %d: %s", e.Code, e.Reason)
}

// A Conn is one WebSocket to a gateway or to scopegate. It is safe for
// concurrent use.
type Conn struct {
	ws      *websocket.Conn
	reading sync.Mutex // held by Pause

	mu      sync.Mutex
	frames  []Frame
	closed  *CloseError
	changed chan struct{} // closed and replaced whenever frames or closed changes
}

// Dial opens a WebSocket and starts to record its frames. It sends none.
func Dial(ctx context.Context, url string, opts Options) (*Conn, error) {
	transport := &http.Transport{TLSClientConfig: opts.TLS, DialContext: opts.DialContext}
	defer transport.CloseIdleConnections()
	ws, res, err := websocket.Dial(ctx, url, &websocket.DialOptions{ //nolint:bodyclose // Dial closes it
		HTTPClient: &http.Client{Transport: transport},
		HTTPHeader: opts.Header,
		Host:       opts.Host,
		OnPingReceived: func(context.Context, []byte) bool {
			if opts.OnPing != nil {
				opts.OnPing()
			}
			return true
		},
	})
	if err != nil {
		if res == nil || res.StatusCode == http.StatusSwitchingProtocols {
			return nil, err
		}
		body, _ := io.ReadAll(res.Body) // already in memory
		return nil, &UpgradeError{Status: res.StatusCode, Body: string(body)}
	}
	ws.SetReadLimit(MaxFrame)
	c := &Conn{ws: ws, changed: make(chan struct{})}
	go c.record(context.WithoutCancel(ctx))
	return c, nil
}

func (c *Conn) record(ctx context.Context) {
	for {
		_, data, err := c.ws.Read(ctx)
		if err != nil {
			closed := &CloseError{Code: websocket.StatusAbnormalClosure, Reason: err.Error()}
			if frame, ok := errors.AsType[websocket.CloseError](err); ok {
				closed = &CloseError{Code: frame.Code, Reason: frame.Reason}
			}
			c.update(func() { c.closed = closed })
			return
		}
		frame := parseFrame(data)
		c.reading.Lock()
		c.update(func() { c.frames = append(c.frames, frame) })
		c.reading.Unlock()
	}
}

func (c *Conn) update(change func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change()
	close(c.changed)
	c.changed = make(chan struct{})
}

// Pause stops reading from the socket, as a stalled client would, until resume
// is called.
func (c *Conn) Pause() (resume func()) {
	c.reading.Lock()
	return sync.OnceFunc(c.reading.Unlock)
}

// Frames returns every frame received so far, oldest first.
func (c *Conn) Frames() []Frame {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.frames)
}

// Wait returns the first frame, past or future, that matches. It shows match
// each frame once, in order. If the connection ends first, the error is a
// [*CloseError].
func (c *Conn) Wait(ctx context.Context, match func(Frame) bool) (Frame, error) {
	for seen := 0; ; {
		c.mu.Lock()
		fresh, closed, changed := c.frames[seen:], c.closed, c.changed
		c.mu.Unlock()
		if i := slices.IndexFunc(fresh, match); i >= 0 {
			return fresh[i], nil
		}
		if closed != nil {
			return Frame{}, closed
		}
		seen += len(fresh)
		select {
		case <-changed:
		case <-ctx.Done():
			return Frame{}, context.Cause(ctx)
		}
	}
}

// WaitClosed waits for the connection to end and tells how it did.
func (c *Conn) WaitClosed(ctx context.Context) (*CloseError, error) {
	_, err := c.Wait(ctx, func(Frame) bool { return false })
	if closed, ok := errors.AsType[*CloseError](err); ok {
		return closed, nil
	}
	return nil, err
}

// Call sends a request and returns the first answer to it. A refusal is an
// answer, not an error: see [Frame.Error].
func (c *Conn) Call(ctx context.Context, method string, params any) (Frame, error) {
	id, err := c.Send(ctx, method, params)
	if err != nil {
		return Frame{}, err
	}
	return c.Wait(ctx, AnswerTo(id))
}

// Send sends a request under a new id, which it returns, without waiting for
// the answer.
func (c *Conn) Send(ctx context.Context, method string, params any) (id string, err error) {
	id = rand.Text()
	data, err := Request(id, method, params)
	if err != nil {
		return "", err
	}
	return id, c.SendText(ctx, data)
}

// SendText sends data, whatever it holds, as one text frame.
func (c *Conn) SendText(ctx context.Context, data []byte) error {
	return c.ws.Write(ctx, websocket.MessageText, data)
}

// SendBinary sends data as one binary frame.
func (c *Conn) SendBinary(ctx context.Context, data []byte) error {
	return c.ws.Write(ctx, websocket.MessageBinary, data)
}

// Ping sends a ping and waits for its pong.
func (c *Conn) Ping(ctx context.Context) error {
	return c.ws.Ping(ctx)
}

// CloseWith performs the closing handshake with the given code and reason.
func (c *Conn) CloseWith(code websocket.StatusCode, reason string) error {
	return c.ws.Close(code, reason)
}

// Close drops the connection without a close frame.
func (c *Conn) Close() {
	_ = c.ws.CloseNow() // fails only if it is closed already
}
