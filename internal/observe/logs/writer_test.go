package logs

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFullPipeCostsLinesAndSaysHowMany(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	const lines = 3000
	before := Dropped()
	log, flush := New(w, true, slog.LevelInfo)
	for range lines { // nothing reads yet
		log.Info("said", "text", strings.Repeat("x", 1000)+"\n", "took", time.Second)
	}
	go func() {
		flush()
		w.Close()
	}()

	var written, lost int64
	for in := bufio.NewScanner(r); in.Scan(); {
		var line struct {
			Msg, Took string
			Lines     int64
		}
		if err := json.Unmarshal(in.Bytes(), &line); err != nil || line.Msg == "said" && line.Took != "1s" {
			t.Fatalf("%s: %v", in.Bytes(), err)
		}
		if lost += line.Lines; line.Msg == "said" {
			written++
		}
	}
	if lost == 0 || written+lost != lines || Dropped()-before != lost {
		t.Errorf("of %d lines %d were written, %d reported lost and %d counted", lines, written, lost, Dropped()-before)
	}
}

func TestAStuckReaderCannotPreventTheExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, w := io.Pipe()
		defer time.Sleep(time.Minute) // for the writer to end
		defer r.Close()
		log, flush := New(w, false, slog.LevelInfo)
		log.Info("said")
		began := time.Now()
		if flush(); time.Since(began) != flushTimeout {
			t.Errorf("the flush took %v", time.Since(began))
		}
	})
}

// disk takes so many bytes more.
type disk struct {
	bytes.Buffer
	room atomic.Int64
}

func (d *disk) Write(p []byte) (int, error) {
	n := min(len(p), int(d.room.Load()))
	d.room.Add(-int64(n))
	if d.Buffer.Write(p[:n]); n < len(p) {
		return n, syscall.ENOSPC
	}
	return n, nil
}

func TestALogGoesOnAfterAFullDisk(t *testing.T) {
	var d disk
	var dropped atomic.Int64
	d.room.Store(6)
	causes := make(chan error, 1)
	w := NewWriter(&d, 100, &dropped, func(_ int64, cause error) { causes <- cause })
	_, _ = io.WriteString(w, "one\ntwo\nthree\n")
	cause := <-causes
	d.room.Store(100)
	_, _ = io.WriteString(w, "four\n")
	w.Close()
	if got := d.String(); got != "one\ntw\nfour\n" || dropped.Load() != 2 || !errors.Is(cause, syscall.ENOSPC) {
		t.Errorf("got %q, with %d lines lost to %v", got, dropped.Load(), cause)
	}
}
