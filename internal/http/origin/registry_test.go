package origin

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"
)

func TestRegistry(t *testing.T) {
	for name, status := range map[string]int{"healthy": 200, "sick": 500} {
		t.Run(name, func(t *testing.T) {
			// Only the first probe is answered, so later members know only what they are told.
			answers := make(chan int, 1)
			answers <- status
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				select {
				case status := <-answers:
					w.WriteHeader(status)
				case <-r.Context().Done():
				}
			}))
			defer server.Close()
			var registry Registry
			open := func(initial int, connect time.Duration) *Single {
				return NewSingle(Target{
					Name: "a", Network: "tcp", Address: server.Listener.Addr().String(), Timeouts: Timeouts{Connect: connect},
					Probe: &Probe{
						Request: "GET / HTTP/1.1\r\nHost: a\r\n\r\n", Timeout: long, Interval: long, Window: 3, Threshold: 2, Initial: initial,
					},
				}, Config{MaxConnections: 1, Registry: &registry}, slog.New(slog.DiscardHandler))
			}
			first, sick := open(1, long), status != 200
			if first.Sick() != sick {
				t.Fatalf("sick is %v after a probe that got %d", !sick, status)
			}
			unchanged := open(1, long)
			if unchanged.member != first.member {
				t.Error("an unchanged origin was started anew")
			}
			first.Close()
			for initial := range 3 {
				changed := open(initial, 2*long)
				if changed.member == first.member || !changed.Known() || changed.Sick() != sick {
					t.Errorf("with another timeout and .initial = %d, it is not a new member with the old one's health", initial)
				}
				changed.Close()
			}
			if len(registry.open) != 1 {
				t.Errorf("%d members are open for one user", len(registry.open))
			}
			if unchanged.Close(); len(registry.open) != 0 {
				t.Errorf("%d members are open for nobody", len(registry.open))
			}
		})
	}
}
