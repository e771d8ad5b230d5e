package methodmap

import "scopegate/frames"

// KeepsJob reports whether a job of the grant's would outlast an [Ending] that
// left it as it is now, on the gateway that greeted with hello.
func (g Grant) KeepsJob(hello, job frames.Value) bool {
	return Ending{Was: g, Left: &g}.Sweep(hello, NewRuns(), nil, nil).sparesJob(job)
}
