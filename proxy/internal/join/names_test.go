package join

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestLooksShareOneFetchOfNames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var cache nameCache
		fetches := 0
		fetch := func(context.Context) (map[string]string, error) {
			if fetches++; fetches > 1 {
				return nil, errors.New("the gateway is down")
			}
			return map[string]string{"main": "Main"}, nil
		}
		for want := 1; want <= 2; want++ {
			var looks sync.WaitGroup
			for range 10 {
				looks.Go(func() {
					if name := cache.get(t.Context(), fetch)["main"]; name != "Main" {
						t.Errorf("the name is %q, want Main", name)
					}
				})
			}
			looks.Wait()
			if fetches != want {
				t.Fatalf("%d fetches, want %d", fetches, want)
			}
			time.Sleep(namesLast)
		}
	})
}
