package console

import (
	"net/http"
	"net/url"
	"strings"

	"scopegate/config"
	"scopegate/frames"
	"scopegate/proxy/transport"
)

var (
	errRemote = frames.Errorf(frames.CodeForbidden, "CONSOLE_INSECURE",
		"the console opens only from loopback or over TLS; use kubectl port-forward or ssh -L, or https:// with SCOPEGATE_TLS_CERT or through one of SCOPEGATE_TRUSTED_PROXIES")
	errHost = frames.Errorf(frames.CodeForbidden, "CONSOLE_HOST_NOT_ALLOWED",
		"without TLS the console opens only as 127.0.0.1, [::1] or localhost; use one of those, or https:// with SCOPEGATE_TLS_CERT or through one of SCOPEGATE_TRUSTED_PROXIES")
	errSharedOrigin = frames.Errorf(frames.CodeForbidden, "CONSOLE_SHARED_ORIGIN",
		"this is the origin of SCOPEGATE_PUBLIC_URL, whose pages could read the console; give the console another host or port")
	errOrigin = frames.Errorf(frames.CodeForbidden, "CONSOLE_ORIGIN_NOT_ALLOWED", "only the console's own page may call it; open the link from scopegate console")
)

// locate returns the client behind a request, and an error if the console is not
// to be had there. The port does not matter, since a tunnel may change it.
func (c *Console) locate(r *http.Request) (transport.Peer, error) {
	peer, err := c.gate.Transport.Classify(r)
	public := c.gate.Config.PublicURL
	switch {
	case err != nil, !peer.Secure() && !peer.Addr.IsLoopback():
		return peer, errRemote
	// Anyone can point a name at loopback, but cannot get a certificate for it.
	case !peer.Secure() && !namesLoopback(r.Host):
		return peer, errHost
	case public.Host != "" && peer.Origin() == config.OriginOf(public.Scheme, public.Host):
		return peer, errSharedOrigin
	}
	return peer, nil
}

func namesLoopback(host string) bool {
	return config.HostAddr(strings.ToLower((&url.URL{Host: host}).Hostname())).IsLoopback()
}

// checkOrigin refuses every page but the console's own. "Same site" is not enough:
// the Control UI, where agents write, may be the same host on another port.
func checkOrigin(peer transport.Peer, header http.Header) error {
	if site := header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" {
		return errOrigin
	}
	for _, origin := range header.Values("Origin") {
		if config.Origin(strings.ToLower(origin)) != peer.Origin() {
			return errOrigin
		}
	}
	return nil
}
