package logs

import (
	"bytes"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestFloodIsCountedNotWritten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		l := NewLimited(slog.New(slog.NewTextHandler(&out, nil)), "trouble")
		for i := range 102 {
			if i >= 100 {
				time.Sleep(time.Second)
			}
			l.Warn("n", i)
		}
		var got string
		for line := range strings.Lines(out.String()) {
			_, args, _ := strings.Cut(line, "level=WARN msg=trouble ")
			got += args
		}
		if want := "n=0\nn=1\nn=2\nn=3\nn=4\nn=100 not_logged=95\nn=101\n"; got != want {
			t.Errorf("%q, want %q", got, want)
		}
	})
}
