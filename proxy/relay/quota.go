package relay

import "sync/atomic"

// SmallBytes is the size up to which a message needs no room in a [Quota]. So
// ordinary traffic costs no accounting, and goes on while an upload has the room.
const SmallBytes = 64 << 10

// A Quota is an amount that several connections draw on. A nil one has no limit.
type Quota struct {
	limit int64
	used  atomic.Int64
}

// NewQuota returns a Quota of which nothing is used.
func NewQuota(limit int) *Quota { return &Quota{limit: int64(limit)} }

// Take uses n, if that much is left.
func (q *Quota) Take(n int) bool {
	for q != nil {
		used := q.used.Load()
		if used+int64(n) > q.limit {
			return false
		}
		if q.used.CompareAndSwap(used, used+int64(n)) {
			break
		}
	}
	return true
}

// Give returns what was taken.
func (q *Quota) Give(n int) { q.add(-n) }

func (q *Quota) add(n int) {
	if q != nil && n != 0 {
		q.used.Add(int64(n))
	}
}

func (q *Quota) has(n int) bool { return q == nil || q.used.Load()+int64(n) <= q.limit }
