package openclaw

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strings"

	"scopegate/frames"
)

// filterHistory gives a transcript its shape, whether it comes whole or as a stream.
func (x *exchange) filterHistory(r *http.Response) error {
	switch _ = dropCookies(r); {
	case !x.caller.Confined() || r.Request.Method == http.MethodHead:
		return nil
	case !strings.HasPrefix(r.Header.Get("Content-Type"), "text/event-stream"):
		return x.RewriteBody(r, x.caller.History)
	}
	lines := bufio.NewScanner(r.Body)
	lines.Buffer(nil, x.Config.Limits.GrantBytes)
	held := 0
	lines.Split(func(data []byte, atEOF bool) (int, []byte, error) { // the buffer never shrinks, so its peak counts
		if grown := len(data) - held; grown > 0 {
			if err := x.Hold(grown); err != nil {
				return 0, nil, err
			}
			held = len(data)
		}
		return bufio.ScanLines(data, atEOF)
	})
	r.Body, r.ContentLength = &eventStream{Closer: r.Body, lines: lines, filter: x.caller.History}, -1
	r.Header.Del("Content-Length")
	return nil
}

// An eventStream filters the data of server-sent events, which the gateway writes on one line.
type eventStream struct {
	io.Closer
	lines  *bufio.Scanner
	filter func([]byte) (frames.Value, error)
	ready  bytes.Buffer
}

func (s *eventStream) Read(p []byte) (int, error) {
	if s.ready.Len() == 0 {
		if !s.lines.Scan() {
			return 0, cmp.Or(s.lines.Err(), io.EOF)
		}
		line := s.lines.Bytes()
		if data, ok := bytes.CutPrefix(line, []byte("data:")); ok {
			filtered, err := s.filter(data)
			if err != nil {
				return 0, err
			}
			line = append([]byte("data: "), filtered...)
		}
		s.ready.Write(line)
		s.ready.WriteByte('\n')
	}
	return s.ready.Read(p)
}
