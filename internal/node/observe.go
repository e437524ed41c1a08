package node

import (
	"fmt"
	"io"
	"net/http"
	"net/http/pprof"
	"os"
	"runtime"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// observe opens the access log, and lets operators follow the node's requests.
func (n *Node) observe() error {
	n.requests = accesslog.New(n.Cluster.Name())
	c := n.config.Logs
	if c.Access == "" || !n.config.Cluster.Role.Edge() {
		return nil
	}
	var out io.Writer = os.Stdout
	if c.Access != "-" {
		file, err := logs.OpenFile(c.Access, n.log)
		if err != nil {
			return fmt.Errorf("--access-log: %w", err)
		}
		out, n.undo = file, append(n.undo, file.Close)
	}
	format := (*accesslog.Record).AppendJSON
	if c.AccessFormat == "combined" {
		format = (*accesslog.Record).AppendCombined
	}
	n.undo = append(n.undo, n.requests.WriteFile(out, format, n.log))
	return nil
}

// mountObservers adds the routes that show requests and profiles.
func (n *Node) mountObservers(mux *http.ServeMux) {
	mux.Handle("GET /v1/log", api.LogRoute(n.requests, n.Cluster))
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	for name, profile := range contention {
		mux.Handle("GET /debug/pprof/"+name, profile)
	}
}

// contention serves the profiles of waiting. Recording slows every wait, so it is on only while one is being taken.
var contention = map[string]*recorded{
	"mutex": {setRate: func(rate int) { runtime.SetMutexProfileFraction(rate) }},
	"block": {setRate: runtime.SetBlockProfileRate},
}

type recorded struct {
	setRate func(int)

	mu     sync.Mutex
	takers int
}

func (p *recorded) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.add(1)
	defer p.add(-1)
	pprof.Index(w, r)
}

func (p *recorded) add(takers int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.takers += takers
	p.setRate(min(p.takers, 1))
}
