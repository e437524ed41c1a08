package node

import (
	"net/http"
	"net/http/pprof"
	"runtime"
	"sync"
)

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
