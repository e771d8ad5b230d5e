// Package media decides which of the gateway's files a confined caller may load:
// the uploads in its sessions, and what the agent has shown there from its own
// workspace.
//
// A guest can have the agent name any path, and the gateway serves or copies much
// more than one workspace. So a file must be in the transcript, and must also lie
// in the workspace by its real path. scopegate may not share the gateway's disk,
// so it learns both from the gateway.
package media

import (
	"errors"
	"path"
	"slices"

	"scopegate/frames"
	"scopegate/methodmap"
)

// ErrRefused is the same for every file, so that it does not tell which exist.
var ErrRefused = frames.Errorf(frames.CodeForbidden, "MEDIA_FORBIDDEN",
	"only your own uploads, and files that the agent has shown you from its workspace, can be loaded")

// A Finder looks for files on behalf of one caller.
type Finder struct {
	Caller  *methodmap.Caller
	Gateway methodmap.Gateway
	// Hello is the gateway's greeting to an admin, which names its own folder.
	Hello frames.Value
}

// A File is what to ask the gateway for.
type File struct {
	Session frames.SessionKey
	// Source is for the gateway's assistant-media route. It is empty if the copy
	// that was asked for may be served itself.
	Source string
}

// Source finds an upload or a file by the name that a transcript has for it. Older
// pages do not say which session they show; the key is then empty.
func (f Finder) Source(key, agent, source string) (File, error) {
	sessions, err := f.sessions(key, agent)
	if err != nil {
		return File{}, err
	}
	for _, session := range sessions {
		file, err := f.search(session, func(t transcript) (string, error) {
			if upload := t.upload(source); upload != "" {
				return upload, nil
			}
			return f.shown(session.Agent, t, source)
		})
		if !errors.Is(err, ErrRefused) {
			return file, err
		}
	}
	return File{}, ErrRefused
}

func (f Finder) shown(agent string, t transcript, source string) (string, error) {
	said := t.said()
	if len(said) == 0 {
		return "", ErrRefused
	}
	w, err := f.workspace(agent)
	if err != nil {
		return "", err
	}
	name := w.name(source)
	if name == "" || !slices.ContainsFunc(said, func(s string) bool { return w.name(s) == name }) {
		return "", ErrRefused
	}
	return w.file(source)
}

// Copy finds a copy that the gateway made for a reply in one of the caller's sessions.
//
// The gateway does not record which file it copied. The copy is served only if
// every file that it could be is allowed. Failing that, an allowed file of the same
// name is served from the workspace, which gives nothing away whichever it was.
func (f Finder) Copy(key, id string) (File, error) {
	session, err := f.Caller.Session(key, "")
	if err != nil {
		return File{}, err
	}
	return f.search(session, func(t transcript) (string, error) {
		c, found := t.copy(id)
		if !found {
			return "", ErrRefused
		}
		w, err := f.workspace(session.Agent)
		if err != nil {
			return "", err
		}
		proven, namesake := c.complete, ""
		for _, source := range c.sources {
			file, err := w.file(source)
			if err != nil && !errors.Is(err, ErrRefused) {
				return "", err
			}
			proven = proven && err == nil && !fromHome(source)
			if err == nil && path.Base(file) == c.name {
				namesake = file
			}
		}
		switch {
		case proven:
			return "", nil
		case namesake != "":
			return namesake, nil
		default:
			return "", ErrRefused
		}
	})
}

// depths are how many messages are read. Most files are in the last few.
var depths = []int64{50, 2000}

func (f Finder) search(session frames.SessionKey, find func(transcript) (string, error)) (File, error) {
	for _, depth := range depths {
		// Unlike chat.history, this keeps the paths that a reply named.
		answer, err := f.Gateway("sessions.get", frames.Object().WithText("key", session.String()).With("limit", frames.Int(depth)))
		if err != nil {
			return File{}, err
		}
		t := transcript(slices.Collect(answer.Get("messages").Elements()))
		if source, err := find(t); !errors.Is(err, ErrRefused) || int64(len(t)) < depth {
			return File{session, source}, err
		}
	}
	return File{}, ErrRefused
}

// recentSessions is how many are searched for a request that names none.
const recentSessions = 8

func (f Finder) sessions(key, agent string) ([]frames.SessionKey, error) {
	agent, err := f.Caller.Agent(agent)
	if err != nil {
		return nil, err
	}
	if key != "" {
		session, err := f.Caller.Session(key, agent)
		return []frames.SessionKey{session}, err
	}
	answer, err := f.Gateway("sessions.list", frames.Object().With("limit", frames.Int(200)))
	var sessions []frames.SessionKey
	for row := range answer.Get("sessions").Elements() {
		if session, err := f.Caller.Session(row.Get("key").Text(), ""); err == nil && len(sessions) < recentSessions {
			sessions = append(sessions, session)
		}
	}
	return sessions, err
}
