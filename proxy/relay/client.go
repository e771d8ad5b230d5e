package relay

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"
)

// shortLived is the size of a buffer that a handshake leaves behind. At the usual 4 KiB it
// would share its page with a buffer that the link keeps, and the page could not be given back.
const shortLived = 2 << 10

// NewClient returns the HTTP client for reaching a gateway. It ignores proxy
// variables and follows no redirect, so a secret goes only where it was aimed.
func NewClient(tlsConfig *tls.Config) *http.Client {
	return &http.Client{
		Transport: &http.Transport{
			DialContext:         dial,
			TLSClientConfig:     tlsConfig,
			TLSHandshakeTimeout: 10 * time.Second,
			DisableCompression:  true,
			ReadBufferSize:      shortLived,
			WriteBufferSize:     shortLived,
			MaxIdleConnsPerHost: 32,
			IdleConnTimeout:     4 * time.Second, // Node and uvicorn hang up after 5
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

func dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := (&net.Dialer{Timeout: 10 * time.Second}).DialContext(ctx, network, addr)
	return direct(conn), err
}

// Cause strips the URL from an error, since a URL can hold a token.
func Cause(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	}
	return err
}
