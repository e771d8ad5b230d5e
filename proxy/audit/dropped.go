package audit

import (
	"log/slog"
	"sync"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// mostNamedMembers bounds what a gateway can make scopegate remember and log.
const mostNamedMembers = 4096

// Drops records the members of the gateway's answers and events that a confined
// caller did not get because they have no shape.
type Drops struct {
	log   *slog.Logger
	total *prometheus.CounterVec

	mu    sync.Mutex
	named map[[2]string]bool
}

// Drops adds the metric of dropped members, and returns its recorder.
func (l *Log) Drops() *Drops {
	return &Drops{
		log: slog.New(l.lines), named: map[[2]string]bool{},
		total: promauto.With(l.registry).NewCounterVec(prometheus.CounterOpts{
			Namespace: "scopegate", Name: "dropped_members_total", Help: "Members of answers and events dropped because they have no shape.",
		}, []string{"method"}),
	}
}

// Record counts a member, and names it in the log the first time.
func (d *Drops) Record(method, member string) {
	d.total.WithLabelValues(method).Inc()
	if d.isNew([2]string{method, member}) {
		d.log.Warn("dropped a member that has no shape", "method", method, "member", member)
	}
}

func (d *Drops) isNew(member [2]string) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.named[member] || len(d.named) == mostNamedMembers {
		return false
	}
	d.named[member] = true
	return true
}
