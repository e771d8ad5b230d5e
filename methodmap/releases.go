package methodmap

import (
	"fmt"
	"slices"

	"scopegate/frames"
)

// A Release holds the habits of one line of OpenClaw releases. No other code
// compares a version or a protocol number.
type Release struct {
	// Known says that a row names the release.
	Known bool
	// TooOld says that it gives the owner's tools to every run, and cannot be shared.
	TooOld bool

	// WritersAreOwners says that a run gets the owner's tools even if its
	// connection has only the write scope.
	WritersAreOwners bool
	// HostCodeMode says that tools.codeMode is on unless it is set, and runs the
	// model's JavaScript inside the gateway's process.
	HostCodeMode bool
	// ImplicitCodex says that OpenAI's models run on the Codex runtime unless told not to.
	ImplicitCodex bool
	// NotifyOnCreate says that the agent's main session is told the title of each
	// new session, unless session.notifyOnCreate is false.
	NotifyOnCreate bool

	// AgentEntries says that the roster is the map agents.entries, not the array agents.list.
	AgentEntries bool
	// ReplacePaths says that config.patch shrinks an array only if that param names it.
	ReplacePaths bool
}

// A line is the releases of one month that speak one protocol.
type line struct{ year, month, protocol int64 }

var releases = map[line]Release{
	{2026, 5, 3}: {},
	{2026, 5, 4}: {WritersAreOwners: true, ImplicitCodex: true},
	{2026, 6, 4}: {WritersAreOwners: true, ImplicitCodex: true, ReplacePaths: true},
	{2026, 7, 4}: {ImplicitCodex: true, ReplacePaths: true},
	{2026, 8, 4}: {ImplicitCodex: true, ReplacePaths: true, AgentEntries: true},
	{2026, 9, 4}: {ImplicitCodex: true, ReplacePaths: true, AgentEntries: true, HostCodeMode: true, NotifyOnCreate: true},
}

// unknownRelease speaks like the newest, and has every unsafe habit that any has had.
var unknownRelease = Release{
	WritersAreOwners: true, HostCodeMode: true, ImplicitCodex: true, NotifyOnCreate: true,
	AgentEntries: true, ReplacePaths: true,
}

// ReleaseOf returns the habits of the gateway that greeted with hello.
func ReleaseOf(hello frames.Value) Release {
	var l line
	_, _ = fmt.Sscanf(hello.Get("server", "version").Text(), "%d.%d", &l.year, &l.month) // what cannot be read counts as too old
	l.protocol, _ = hello.Get("protocol").Int()
	r, known := releases[l]
	if !known {
		r = unknownRelease
	}
	r.Known, r.TooOld = known, slices.Compare([]int64{l.year, l.month}, []int64{2026, 5}) < 0
	return r
}
