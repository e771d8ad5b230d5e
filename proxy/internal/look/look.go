// Package look holds what scopegate's own pages have in common: the
// stylesheet, and the headers that keep a page to itself.
package look

import (
	_ "embed"
	"net/http"
)

//go:embed look.css
var stylesheet []byte

// policy lets a page load its own files and call its own origin, and nothing
// else. Forms are sent by script, so one that is submitted before its script
// has loaded puts nothing in a URL. Trusted Types make it an error to turn a
// string, such as a guest's name, into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

// SetHeaders sets the headers of a page, and of each file and answer that
// belongs to it.
func SetHeaders(h http.Header) {
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Frame-Options", "DENY")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cross-Origin-Opener-Policy", "same-origin")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Cache-Control", "no-store")
}

// ServeStylesheet answers with the stylesheet, which a page links as look.css.
func ServeStylesheet(w http.ResponseWriter, _ *http.Request) {
	SetHeaders(w.Header())
	w.Header().Set("Content-Type", "text/css; charset=utf-8")
	_, _ = w.Write(stylesheet) // a browser that has left needs no answer
}
