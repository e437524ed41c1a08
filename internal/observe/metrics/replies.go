package metrics

import "sync/atomic"

var classes = [...]string{"1xx", "2xx", "3xx", "4xx", "5xx"}

// Class returns the index of a status's class. What is above 599 counts as 5xx.
func Class(status int) int { return min(max(status/100, 1), len(classes)) - 1 }

// Replies counts what clients are sent. Every hit adds to it, so it is
// spread over many tallies, which only a scrape brings together.
type Replies struct {
	tallies [128]Tally
	next    atomic.Uint32
}

// Tally is a share of Replies, on cache lines of its own.
type Tally struct {
	classes     [len(classes)]atomic.Uint64
	bytes, cuts atomic.Uint64
	_           [72]byte
}

// Tally returns the share for a new connection.
func (r *Replies) Tally() *Tally { return &r.tallies[r.next.Add(1)%uint32(len(r.tallies))] }

// Sent counts a reply, and so much of its body.
func (t *Tally) Sent(status int, bytes int64) {
	t.classes[Class(status)].Add(1)
	t.bytes.Add(uint64(bytes))
}

// Cut counts a request that did not get its whole reply.
func (t *Tally) Cut() { t.cuts.Add(1) }

func (r *Replies) sum(of func(*Tally) *atomic.Uint64) (total float64) {
	for i := range r.tallies {
		total += float64(of(&r.tallies[i]).Load())
	}
	return total
}

func (m *Metrics) watchReplies() {
	r := m.Replies
	m.Counter("coldframe_client_responses_total", "Replies to clients, refusals included, by class of status.",
		func(emit Emit) {
			for i, class := range classes {
				emit(r.sum(func(t *Tally) *atomic.Uint64 { return &t.classes[i] }), class)
			}
		}, "class")
	m.Counter("coldframe_client_sent_bytes_total", "Bytes of bodies sent to clients, counted as each reply ends.",
		func(emit Emit) { emit(r.sum(func(t *Tally) *atomic.Uint64 { return &t.bytes })) })
	m.Counter("coldframe_client_cuts_total", "Requests that got no whole reply, as the client left or the body was cut.",
		func(emit Emit) { emit(r.sum(func(t *Tally) *atomic.Uint64 { return &t.cuts })) })
}
