package join

import (
	"context"
	"sync"
	"time"
)

// namesLast is how long the gateway's answer, or its failure, is kept.
const namesLast = 10 * time.Second

// A nameCache holds the agents' names. Looking at a link costs its holder nothing,
// so it must not cost the gateway a connection each time.
type nameCache struct {
	mu    sync.Mutex
	byID  map[string]string
	until time.Time
}

// get returns the names by id. Without an answer it has the last ones, or none: the ids will do.
func (c *nameCache) get(ctx context.Context, fetch func(context.Context) (map[string]string, error)) map[string]string {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().Before(c.until) {
		return c.byID
	}
	// The answer serves many callers, so none of them may cancel it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	if names, err := fetch(ctx); err == nil {
		c.byID = names
	}
	c.until = time.Now().Add(namesLast)
	return c.byID
}
