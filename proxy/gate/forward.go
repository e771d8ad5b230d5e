package gate

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"

	"scopegate/frames"
	"scopegate/methodmap"
	"scopegate/proxy/relay"
)

// A Forwarding says how a request and its answer are changed on the way. The
// zero value forwards both as they came, but for the forwarding headers.
type Forwarding struct {
	Request  func(*http.Request)
	Response func(*http.Response) error
}

// Forward sends the request to the gateway and streams back its answer.
func (v *Visit) Forward(f Forwarding) {
	proxy := httputil.ReverseProxy{
		Transport:      v.Client.Transport,
		FlushInterval:  -1,
		ModifyResponse: f.Response,
		ErrorLog:       slog.NewLogLogger(v.Log.Handler(), slog.LevelDebug),
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL = v.upstreamURL()
			v.Transport.Rebuild(v.Peer, r.Out.Header)
			if f.Request != nil {
				f.Request(r.Out)
			}
		},
		ErrorHandler: func(_ http.ResponseWriter, _ *http.Request, err error) {
			if !errors.As(err, new(*frames.Error)) && !errors.As(err, new(*http.MaxBytesError)) && !errors.Is(err, context.Canceled) {
				v.Log.Debug("forwarding failed", "error", relay.Cause(err))
				err = ErrUnreachable
			}
			v.Refuse("", "", err)
		},
	}
	proxy.ServeHTTP(v.W, v.R)
}

var errUncounted = frames.Errorf(frames.CodeForbidden, "METHOD_FORBIDDEN",
	"your access has a rate, and scopegate counts turns only on the gateway's main socket; use that one, or ask the owner for access without a rate")

// CheckTunnel refuses an upgrade to a grant with a budget or a rate, since
// [Visit.Forward] would relay that socket unread.
func (v *Visit) CheckTunnel(g methodmap.Grant) error {
	switch {
	case v.IsUpgrade() && g.Budget != (methodmap.Budget{}):
		return methodmap.Unmetered("this route")
	case v.IsUpgrade() && g.Rate != (methodmap.Rate{}):
		return errUncounted
	}
	return nil
}

// upstreamURL is the request's URL at the gateway. Its path is the one that the
// caller wrote, byte for byte; net/url would normalise some escapes.
func (v *Visit) upstreamURL() *url.URL {
	u := v.Config.UpstreamHTTP()
	u.Path, u.RawPath, u.RawQuery, u.ForceQuery = v.R.URL.Path, v.R.URL.RawPath, v.R.URL.RawQuery, v.R.URL.ForceQuery
	if path := v.Path(); !strings.HasPrefix(path, "//") { // which would be read as a host
		u.Opaque = path
	}
	return u
}

// Path returns the request's path as the caller wrote it.
func (v *Visit) Path() string {
	if written, _, _ := strings.Cut(v.R.RequestURI, "?"); strings.HasPrefix(written, "/") {
		return written
	}
	return v.R.URL.EscapedPath()
}
