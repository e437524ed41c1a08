package panics

import (
	"bytes"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

func logged(t *testing.T) *bytes.Buffer {
	var log bytes.Buffer
	before := slog.Default()
	slog.SetDefault(slog.New(slog.NewTextHandler(&log, nil)))
	t.Cleanup(func() { slog.SetDefault(before) })
	lines = rate.NewLimiter(lines.Limit(), lines.Burst())
	return &log
}

func culprit() { panic("a bug\nforged=line") }

func TestEveryPanicIsCountedAndAFewAreLogged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log, before, abandoned := logged(t), Count(), 0
		for i := range 200 {
			func() {
				defer Recover(func() { abandoned++ })
				if i%2 == 0 {
					culprit()
				}
			}()
		}
		if n := Count() - before; n != 100 || abandoned != 100 {
			t.Errorf("counted %d, abandoned %d", n, abandoned)
		}
		if text := log.String(); strings.Count(text, "\n") != 10 || strings.Count(text, "panics.culprit") != 10 {
			t.Errorf("want 10 lines with a stack each:\n%s", text)
		}
	})
}

func TestServers(t *testing.T) {
	logged(t)
	before := Count()
	if err := Stream(nil, nil, nil, func(any, grpc.ServerStream) error { panic("a bug") }); status.Code(err) != codes.Internal {
		t.Errorf("a stream: %v", err)
	}
	server := httptest.NewServer(Handler(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { culprit() })))
	defer server.Close()
	if resp, err := server.Client().Get(server.URL); err == nil {
		resp.Body.Close()
		t.Errorf("a handler that panicked gave %s", resp.Status)
	}
	if n := Count() - before; n != 2 {
		t.Errorf("counted %d", n)
	}
}
