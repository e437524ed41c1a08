package logs

import (
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"syscall"
)

// File is a log file that is opened anew on SIGHUP and SIGUSR1, for logrotate.
type File struct {
	path    string
	current atomic.Pointer[os.File]
	signals chan os.Signal
	running sync.WaitGroup
}

// OpenFile opens the file to append to, and makes it if need be. Close must follow.
func OpenFile(path string, log *slog.Logger) (*File, error) {
	f := &File{path: path, signals: make(chan os.Signal, 1)}
	if err := f.reopen(); err != nil {
		return nil, err
	}
	signal.Notify(f.signals, reopenSignals...)
	f.running.Go(func() {
		for range f.signals {
			if err := f.reopen(); err != nil {
				log.Warn("cannot reopen a log: still writing to the old file", "cause", err)
			} else {
				log.Info("reopened a log", "file", path)
			}
		}
	})
	return f, nil
}

func (f *File) reopen() error {
	// A named pipe that nobody reads is then an error, and not an endless wait.
	next, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE|syscall.O_NONBLOCK, 0o640)
	if err != nil {
		return err
	}
	if old := f.current.Swap(next); old != nil {
		old.Close()
	}
	return nil
}

func (f *File) Write(p []byte) (written int, err error) {
	for {
		to := f.current.Load()
		n, err := to.Write(p[written:])
		if written += n; !errors.Is(err, os.ErrClosed) || to == f.current.Load() {
			return written, err
		}
	}
}

// Close closes the file.
func (f *File) Close() {
	signal.Stop(f.signals)
	close(f.signals)
	f.running.Wait()
	f.current.Load().Close()
}
