package gate

import (
	"net/http"
	"slices"
	"strings"

	"scopegate/config"
)

// IgnoredHeader names the hints in a request that were not honoured.
const IgnoredHeader = "X-Scopegate-Ignored"

// noRetryHeader is obeyed by OpenAI's SDKs, whatever the status.
const noRetryHeader = "X-Should-Retry"

// allowOrigin lets a page in SCOPEGATE_ALLOWED_ORIGINS read the answer. It must
// show a token: the browser is not told that it may send its cookies.
func (v *Visit) allowOrigin() bool {
	origin := v.R.Header.Get("Origin")
	if !slices.Contains(v.Config.AllowedOrigins, config.Origin(strings.ToLower(origin))) {
		return false
	}
	header := v.W.Header()
	header.Set("Vary", "Origin")
	header.Set("Access-Control-Allow-Origin", origin)
	header.Set("Access-Control-Expose-Headers", IgnoredHeader+", Retry-After, "+noRetryHeader)
	return true
}

// CORS opens a route to the pages in SCOPEGATE_ALLOWED_ORIGINS. It reports
// whether the request was the preflight of one, which it has then answered.
func (v *Visit) CORS() (answered bool) {
	if !v.Config.Enforce || !v.allowOrigin() || v.R.Method != http.MethodOptions {
		return false
	}
	header := v.W.Header()
	header.Set("Access-Control-Allow-Methods", "GET, HEAD, POST")
	// SDKs add headers of their own, and a * would not cover Authorization.
	header["Access-Control-Allow-Headers"] = v.R.Header.Values("Access-Control-Request-Headers")
	header.Set("Access-Control-Max-Age", "600")
	v.W.WriteHeader(http.StatusNoContent)
	return true
}
