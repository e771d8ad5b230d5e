package doctor

import (
	"regexp"
	"slices"
	"strings"

	"scopegate/frames"
)

// A reach is what a tool gives to whoever chats with the agent.
type reach int

const (
	reachesHost reach = iota
	reachesSessions
	spawns
)

// A tool is a built-in tool that matters when an agent is shared. Those that the
// gateway keeps for its owner's runs are left out.
type tool struct {
	name     string
	reach    reach
	aliases  string // what else stands for it in a policy
	profiles string // the profiles that include it, besides "full"
}

const sessionGroups = "group:sessions group:openclaw"

var (
	toolsOfEveryRelease = []tool{
		{"exec", reachesHost, "group:runtime bash", "coding"},
		{"process", reachesHost, "group:runtime", "coding"},
		{"read", reachesHost, "group:fs", "coding"},
		{"write", reachesHost, "group:fs", "coding"},
		{"edit", reachesHost, "group:fs", "coding"},
		{"apply_patch", reachesHost, "group:fs apply-patch", "coding"},
		{"browser", reachesHost, "group:ui group:openclaw", ""},
		{"sessions_list", reachesSessions, sessionGroups, "coding messaging"},
		{"sessions_history", reachesSessions, sessionGroups, "coding messaging"},
		{"sessions_send", reachesSessions, sessionGroups, "coding messaging"},
		{"session_status", reachesSessions, sessionGroups, "coding messaging minimal"},
	}
	olderTools = []tool{
		{"canvas", reachesHost, "group:ui group:openclaw", ""},
		{"image", reachesHost, "group:media group:openclaw", "coding"},
		{"pdf", reachesHost, "", ""},
		{"sessions_spawn", spawns, sessionGroups, "coding"},
	}
	newerTools = []tool{
		{"ls", reachesHost, "group:fs", "coding"},
		{"canvas", reachesHost, "group:ui", ""},
		{"view_image", reachesHost, "group:media group:openclaw", "coding"},
		{"pdf", reachesHost, "group:media group:openclaw", ""},
		{"sessions_search", reachesSessions, sessionGroups, "coding messaging"},
		{"sessions_spawn", spawns, sessionGroups, "coding messaging"},
	}
)

// tools returns the tools of one reach that the agent's policy leaves it. Rules
// by provider or sender are ignored: a guest can change the model, and is no
// known sender.
func (a agent) tools(r reach) (names []string) {
	ofRelease := olderTools
	if a.since(september2026) {
		ofRelease = newerTools
	}
	for _, t := range slices.Concat(toolsOfEveryRelease, ofRelease) {
		if t.reach == r && t.inProfile(a.toolSetting("profile").Text(), a.toolSetting("alsoAllow").Strings()) &&
			t.passes(a.config.Get("tools")) && t.passes(a.own.Get("tools")) {
			names = append(names, t.name)
		}
	}
	return names
}

func (t tool) inProfile(profile string, alsoAllow []string) bool {
	limited := profile == "minimal" || profile == "messaging" || profile == "coding"
	return !limited || slices.Contains(strings.Fields(t.profiles), profile) || t.allowedBy(alsoAllow)
}

// passes applies one layer of policy. Deny wins, and an empty allow allows all.
func (t tool) passes(policy frames.Value) bool {
	allow := policy.Get("allow").Strings()
	return !t.namedIn(policy.Get("deny").Strings()) && (len(allow) == 0 || t.allowedBy(allow))
}

// allowedBy knows that allowing write allows apply_patch too, though denying it does not deny it.
func (t tool) allowedBy(entries []string) bool {
	return t.namedIn(entries) || t.name == "apply_patch" && matches(entries, "write")
}

func (t tool) namedIn(entries []string) bool {
	return matches(entries, t.name) || slices.ContainsFunc(entries, func(entry string) bool {
		return slices.Contains(strings.Fields(t.aliases), strings.ToLower(strings.TrimSpace(entry)))
	})
}

// matches reports whether a name fits one of the patterns, in which only * is special.
func matches(patterns []string, name string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		expression := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(pattern)), `\*`, ".*")
		fits, _ := regexp.MatchString("(?i)^"+expression+"$", name)
		return fits
	})
}
