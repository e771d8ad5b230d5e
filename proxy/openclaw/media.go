package openclaw

import "scopegate/frames"

var errNoMedia = frames.Errorf(frames.CodeForbidden, "METHOD_FORBIDDEN", "pictures and files are served only to admin")

// media answers a request for a picture or a file.
func (x *exchange) media() error { return errNoMedia }
