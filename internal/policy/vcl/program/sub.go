package program

import "strings"

// Sub is one of the subroutines that the cache calls.
type Sub uint8

// The subroutines: those of a client request, those of a fetch, and those that run when a program starts and stops.
const (
	Recv Sub = iota
	Pipe
	Pass
	Hash
	Purge
	Miss
	Hit
	Deliver
	Synth
	BackendFetch
	BackendResponse
	BackendError
	Init
	Fini
	subCount
)

var subNames = [subCount]string{
	"vcl_recv", "vcl_pipe", "vcl_pass", "vcl_hash", "vcl_purge", "vcl_miss", "vcl_hit", "vcl_deliver", "vcl_synth",
	"vcl_backend_fetch", "vcl_backend_response", "vcl_backend_error", "vcl_init", "vcl_fini",
}

func (s Sub) String() string { return subNames[s] }

// Scope is a set of subroutines.
type Scope uint16

// The scopes that have names.
const (
	ClientSide  Scope = 1<<BackendFetch - 1
	BackendSide Scope = 1<<BackendFetch | 1<<BackendResponse | 1<<BackendError
	EitherSide  Scope = ClientSide | BackendSide
	Anywhere    Scope = 1<<subCount - 1
)

// In returns the scope of the subroutines.
func In(subs ...Sub) Scope {
	var scope Scope
	for _, s := range subs {
		scope |= 1 << s
	}
	return scope
}

// Has reports whether the subroutine is in the scope.
func (s Scope) Has(sub Sub) bool { return s&(1<<sub) != 0 }

func (s Scope) String() string {
	if s == Anywhere {
		return "all"
	}
	var names []string
	if s&ClientSide == ClientSide {
		names, s = append(names, "client side"), s&^ClientSide
	}
	if s&BackendSide == BackendSide {
		names, s = append(names, "backend side"), s&^BackendSide
	}
	for sub := range subCount {
		if s.Has(sub) {
			names = append(names, sub.String())
		}
	}
	return strings.Join(names, ", ")
}

// Action is what a subroutine returns. Its arguments are in Task.Status, Task.Reason and Task.PassFor.
type Action uint8

// The actions. In vcl_hit, return (fetch) and return (miss) are both DoMiss.
const (
	DoFail Action = iota
	DoHash
	DoLookup
	DoPass
	DoPipe
	DoPurge
	DoSynth
	DoRestart
	DoDeliver
	DoFetch
	DoMiss
	DoRetry
	DoAbandon
	DoError
	DoOK

	// These two never leave Run.
	noReturn   // the statement ended without a return
	bareReturn // a bare return, which ends a subroutine of the site's own
)

var actions = [noReturn]struct {
	name  string
	scope Scope
}{
	DoFail:    {"fail", Anywhere &^ In(Fini)},
	DoHash:    {"hash", In(Recv)},
	DoLookup:  {"lookup", In(Hash)},
	DoPass:    {"pass", In(Recv, Miss, Hit, BackendResponse)},
	DoPipe:    {"pipe", In(Recv, Pipe)},
	DoPurge:   {"purge", In(Recv)},
	DoSynth:   {"synth", ClientSide &^ In(Hash, Synth)},
	DoRestart: {"restart", ClientSide &^ In(Hash, Pipe)},
	DoDeliver: {"deliver", In(Hit, Deliver, Synth, BackendResponse, BackendError)},
	DoFetch:   {"fetch", In(Pass, Miss, Hit, BackendFetch)},
	DoMiss:    {"miss", In(Hit)},
	DoRetry:   {"retry", In(BackendResponse, BackendError)},
	DoAbandon: {"abandon", BackendSide},
	DoError:   {"error", In(BackendFetch, BackendResponse)},
	DoOK:      {"ok", In(Init, Fini)},
}

func (a Action) String() string { return actions[a].name }

// Returns lists the actions that the subroutine may return.
func (s Sub) Returns() []string {
	var names []string
	for _, a := range actions {
		if a.scope.Has(s) {
			names = append(names, a.name)
		}
	}
	return names
}
