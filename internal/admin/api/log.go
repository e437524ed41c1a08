package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	// relayBuffer holds the lines of all edges for one follower.
	relayBuffer = 512 << 10
	// recheck is how soon a follower finds a new edge, or one that it has lost.
	recheck = 500 * time.Millisecond
	// stallTimeout ends a follower that takes nothing at all.
	stallTimeout = 5 * time.Minute
)

// The kinds of notice.
const (
	Following    = "following"
	NotFollowing = "not following"
	Lost         = "lost"
)

// Notice is a line for a follower that is not a record. It begins with NoticePrefix.
type Notice struct {
	Notice string `json:"notice"`
	Node   string `json:"node,omitempty"`
	Error  string `json:"error,omitempty"`
	Lines  int64  `json:"lines,omitempty"`
}

// NoticePrefix tells a notice from a record.
const NoticePrefix = `{"notice":`

func (n Notice) line() []byte {
	line, _ := json.Marshal(n) // strings and numbers always encode
	return append(line, '\n')
}

// Edges is how a node reaches the edges.
type Edges interface {
	Members() []cluster.Member
	// Follow calls the member's Feed.
	Follow(ctx context.Context, member, filter string, take func(lines []byte, lost int64) error) error
}

// LogRoute serves the records of every edge in the cluster, a line of JSON each, for as long as its client stays.
func LogRoute(l *accesslog.Log, c Edges) http.Handler {
	var followers atomic.Int64
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := accesslog.ParseFilter(r.URL.RawQuery); err != nil {
			admin.Fail(w, http.StatusBadRequest, err)
			return
		}
		defer followers.Add(-1)
		if followers.Add(1) > accesslog.MaxFollowers {
			admin.Fail(w, http.StatusServiceUnavailable, accesslog.ErrTooManyFollowers)
			return
		}
		w.Header().Set("Content-Type", "application/x-ndjson")
		w.Header().Set("Cache-Control", "no-store")
		control := http.NewResponseController(w)
		if r.Method == http.MethodHead || control.Flush() != nil {
			return
		}

		re := &relay{members: c, filter: r.URL.RawQuery, to: l.FollowerSpool(relayBuffer)}
		ctx, cancel := context.WithCancel(r.Context())
		defer re.running.Wait()
		defer cancel()
		re.running.Go(func() { re.watch(ctx) })
		_ = re.to.Drain(ctx.Done(), func(lines []byte, lost int64) error { // it fails once the client has gone
			if lost > 0 {
				lines = append(lines, Notice{Notice: Lost, Lines: lost}.line()...)
			}
			_ = control.SetWriteDeadline(time.Now().Add(stallTimeout)) // if this fails, so does the write
			_, err := w.Write(lines)
			return errors.Join(err, control.Flush(), control.SetWriteDeadline(time.Time{}))
		})
	})
}

// relay brings the edges' records together for one follower. It takes whatever they
// send at once, so that a slow follower holds up nothing between the nodes.
type relay struct {
	members Edges
	filter  string
	to      *logs.Spool
	running sync.WaitGroup
	// followed has the names of the edges that a goroutine is for.
	followed sync.Map
}

func (re *relay) edges() (names []string) {
	for _, m := range re.members.Members() {
		if m.Role != "shield" && m.Live() {
			names = append(names, m.Name)
		}
	}
	return names
}

func (re *relay) watch(ctx context.Context) {
	defer panics.Recover(nil)
	if len(re.edges()) == 0 {
		re.tell(Notice{Notice: NotFollowing, Error: "the cluster has no edge yet"})
	}
	for more := true; more; more = pause.For(ctx, recheck) == nil {
		for _, name := range re.edges() {
			if _, known := re.followed.LoadOrStore(name, true); !known {
				re.running.Go(func() { re.follow(ctx, name) })
			}
		}
	}
}

// follow follows one edge for as long as it is a member, and tells of each change in that.
func (re *relay) follow(ctx context.Context, name string) {
	defer re.followed.Delete(name)
	defer panics.Recover(nil)
	var told Notice
	tell := func(n Notice) {
		if n != told && ctx.Err() == nil {
			told = n
			re.tell(n)
		}
	}
	for more := true; more; more = pause.For(ctx, recheck) == nil && slices.Contains(re.edges(), name) {
		cause := "it has stopped"
		if err := re.members.Follow(ctx, name, re.filter, func(lines []byte, lost int64) error {
			tell(Notice{Notice: Following, Node: name})
			_, err := re.to.Write(lines)
			re.to.Lose(lost)
			return err
		}); err != nil {
			cause = err.Error()
		}
		tell(Notice{Notice: NotFollowing, Node: name, Error: cause})
	}
}

func (re *relay) tell(n Notice) { _, _ = re.to.Write(n.line()) } // a spool never fails
