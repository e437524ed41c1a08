package accesslog

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

const (
	fileBuffer = 2 << 20
	// feedBuffer is for one follower.
	feedBuffer = 256 << 10
	// MaxFollowers bounds what following can cost each request.
	MaxFollowers = 8
)

// ErrTooManyFollowers refuses one more than MaxFollowers.
var ErrTooManyFollowers = fmt.Errorf("the node has %d followers already", MaxFollowers)

// Log is where an edge's records go. Unless it has a file or a follower, it makes none.
type Log struct {
	node   string
	file   *logs.Writer
	format Format

	// followers is replaced, under mu, and never changed.
	followers atomic.Pointer[[]*follower]
	mu        sync.Mutex

	records                    sync.Pool
	fileDropped, followDropped atomic.Int64
}

type follower struct {
	filter *Filter
	to     *logs.Spool
}

// New returns the log of the node with the name.
func New(node string) *Log {
	l := &Log{node: node, records: sync.Pool{New: func() any { return new(Record) }}}
	l.followers.Store(new([]*follower))
	return l
}

// WriteFile makes out the access log. It must come before the first request, and flush after the last.
func (l *Log) WriteFile(out io.Writer, format Format, log *slog.Logger) (flush func()) {
	lostLine := logs.NewLimited(log, "lost lines of the access log")
	l.format, l.file = format, logs.NewWriter(out, fileBuffer, &l.fileDropped, func(lost int64, cause error) {
		lostLine.Warn("lines", lost, "cause", cause)
	})
	return l.file.Close
}

// Dropped returns how many lines the access log has lost, and how many followers have.
func (l *Log) Dropped() (file, follow int64) { return l.fileDropped.Load(), l.followDropped.Load() }

// Wanted reports whether a record would go anywhere.
func (l *Log) Wanted() bool { return l != nil && (l.file != nil || len(*l.followers.Load()) > 0) }

// Begin starts the record of a request as it has arrived, and gives the request its ID, which borrows from the record.
func (l *Log) Begin(req *object.Request) *Record {
	r := l.records.Get().(*Record)
	r.Node = l.node
	r.take(req)
	if len(*l.followers.Load()) > 0 {
		r.notes = new(object.Notes)
	}
	req.ID, req.Notes = r.RequestID, r.notes
	return r
}

// End writes the record, and takes it back.
func (l *Log) End(r *Record, e *Ending) {
	r.end(e)
	if l.file != nil {
		r.line = l.format(r, r.line[:0])
		_, _ = l.file.Write(r.line) // a spool never fails
	}
	r.tell(*l.followers.Load())
	*r = Record{text: r.text[:0], line: r.line}
	l.records.Put(r)
}

func (r *Record) tell(followers []*follower) {
	r.line = r.line[:0]
	for _, f := range followers {
		if !f.filter.matches(r) {
			continue
		}
		if len(r.line) == 0 {
			r.Notes = r.notes.Lines()
			for i, note := range r.Notes {
				r.Notes[i] = r.keep(note)
			}
			r.line = r.AppendJSON(r.line)
		}
		_, _ = f.to.Write(r.line) // a spool never fails
	}
}

// Feed hands take this edge's records that pass the filter, until ctx ends. The first
// call has none, and says that every request from then on is covered.
func (l *Log) Feed(ctx context.Context, query string, take func(lines []byte, lost int64) error) error {
	filter, err := ParseFilter(query)
	if err != nil {
		return err
	}
	spool := l.FollowerSpool(feedBuffer)
	stop, err := l.follow(filter, spool)
	if err != nil {
		return err
	}
	defer stop()
	if err := take(nil, 0); err != nil {
		return err
	}
	return spool.Drain(ctx.Done(), take)
}

// FollowerSpool returns a buffer for a follower's lines. Dropped counts those that it has no room for.
func (l *Log) FollowerSpool(size int) *logs.Spool { return logs.NewSpool(size, &l.followDropped) }

// follow writes the records that match to the spool, as JSON, until stop is called.
func (l *Log) follow(filter *Filter, to *logs.Spool) (stop func(), err error) {
	f := &follower{filter, to}
	l.mu.Lock()
	defer l.mu.Unlock()
	others := *l.followers.Load()
	if len(others) == MaxFollowers {
		return nil, ErrTooManyFollowers
	}
	l.followers.Store(new(append(slices.Clip(others), f)))
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		rest := slices.DeleteFunc(slices.Clone(*l.followers.Load()), func(other *follower) bool { return other == f })
		l.followers.Store(&rest)
	}, nil
}
