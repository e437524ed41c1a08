package flight

import (
	"context"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestWorkersAreReusedAndBounded(t *testing.T) {
	inBubble(t, func(context.Context, *object.Request) *object.Response { return public("a") }, func(tr *tier) {
		var keys int
		burst := func(flights, wantIdle int) {
			t.Helper()
			var clients sync.WaitGroup
			for range flights {
				req := request("")
				req.Key, keys = object.Key(strconv.Itoa(keys)), keys+1
				clients.Go(func() {
					if _, err := tr.get(tr.t.Context(), req, Forever); err != nil {
						tr.t.Error(err)
					}
				})
			}
			clients.Wait()
			synctest.Wait()
			tr.Group.mu.Lock()
			defer tr.Group.mu.Unlock()
			if len(tr.idle) != wantIdle {
				tr.t.Errorf("%d workers are idle after %d flights, want %d", len(tr.idle), flights, wantIdle)
			}
		}
		burst(3, 3)
		burst(2, 3)
		burst(2*maxIdle, maxIdle)
		time.Sleep(maxIdleTime)
		burst(0, 0)
		burst(1, 1)
	})
}
