package console

import (
	"net/http"
	"slices"
	"sync"
	"time"

	"scopegate/frames"
)

// A topic is a list that the page shows, and asks for again when it has changed.
type topic string

const (
	topicGuests   topic = "guests"
	topicInvites  topic = "invites"
	topicRefusals topic = "refusals"
	topicRequests topic = "requests"
)

var allTopics = []topic{topicGuests, topicInvites, topicRefusals, topicRequests}

const (
	// linePause gathers a burst of changes into one line.
	linePause = 250 * time.Millisecond
	// sweepEvery is for what changes unannounced: expiry, and the gateway's own devices.
	sweepEvery = 15 * time.Second
	// writePatience is how long a page may take to read a line.
	writePatience = 10 * time.Second
)

// changes tells the open pages what is out of date. Telling never waits for one.
type changes struct {
	mu        sync.Mutex
	listeners map[*listener]struct{}
}

type listener struct {
	stale []topic
	wake  chan struct{}
}

// Changed tells the open pages that a grant, an invite or a request has changed. It does not block.
func (c *Console) Changed() { c.changes.tell(topicGuests, topicInvites, topicRequests) }

func (cs *changes) tell(topics ...topic) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for l := range cs.listeners {
		for _, t := range topics {
			if !slices.Contains(l.stale, t) {
				l.stale = append(l.stale, t)
			}
		}
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
}

func (cs *changes) listen() (l *listener, stop func()) {
	l = &listener{wake: make(chan struct{}, 1)}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.listeners == nil {
		cs.listeners = map[*listener]struct{}{}
	}
	cs.listeners[l] = struct{}{}
	return l, func() {
		cs.mu.Lock()
		defer cs.mu.Unlock()
		delete(cs.listeners, l)
	}
}

// collect returns what a listener has been told since it last asked.
func (cs *changes) collect(l *listener) []topic {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	select {
	case <-l.wake:
	default:
	}
	stale := l.stale
	l.stale = nil
	slices.Sort(stale)
	return stale
}

// serveChanges writes a line of JSON for each change, until the page leaves or its
// session ends. The first names every topic, so a page that reconnects misses nothing.
func (c *Console) serveChanges(v *visit) error {
	l, stop := c.changes.listen()
	defer stop()
	sweep := time.NewTicker(sweepEvery)
	defer sweep.Stop()
	v.w.Header().Set("Content-Type", "application/x-ndjson")
	v.w.Header().Set("Cache-Control", "no-store")
	v.w.Header().Set("X-Accel-Buffering", "no") // or nginx would hold the lines back

	for stale := allTopics; writeLine(v.w, stale); {
		time.Sleep(linePause)
		select {
		case <-l.wake:
			stale = c.changes.collect(l)
		case <-sweep.C:
			stale = allTopics
		case <-v.session.Done():
			return nil
		case <-v.r.Context().Done():
			return nil
		}
		if _, good := c.sessions.find(v.bearer); !good {
			break
		}
	}
	return nil
}

func writeLine(w http.ResponseWriter, stale []topic) (written bool) {
	control := http.NewResponseController(w)
	// These fail only if the connection is gone, which the write shows.
	_ = control.SetWriteDeadline(time.Now().Add(writePatience))
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	_, err := w.Write(append(frames.Object().With("changed", frames.Encode(stale)), '\n'))
	return err == nil && control.Flush() == nil
}
