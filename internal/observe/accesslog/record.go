// Package accesslog tells of each client request once it has ended: in the access
// log, and to whoever follows requests live. It never makes a request wait.
package accesslog

import (
	"encoding/binary"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// The outcomes of a request that the cache has not answered. The others are object.Outcome's.
const (
	// outcomeLocal is a reply of the edge's own: VCL's synth, a purge, the health path.
	outcomeLocal = "local"
	// outcomeRefused is a request that was malformed, too large, or shed.
	outcomeRefused = "refused"
	// outcomeAbandoned is a request that ended before it had a reply.
	outcomeAbandoned = "abandoned"
)

// statusAbandoned stands for the status of a reply that was never begun, as it does in nginx.
const statusAbandoned = 499

const (
	maxID      = 128
	maxReferer = 512
)

// Record is one request. All its text is printable and bounded, and it has no field that is a credential.
type Record struct {
	// Time is when the request arrived.
	Time      time.Time `json:"time"`
	Node      string    `json:"node"`
	RequestID string    `json:"request_id"`
	TraceID   string    `json:"trace_id"`
	// Client is the other end of the socket. ForwardedFor is as it was sent, believed or not.
	Client       netip.Addr `json:"client"`
	ForwardedFor string     `json:"forwarded_for"`
	Method       string     `json:"method"`
	Scheme       string     `json:"scheme"`
	Host         string     `json:"host"`
	Target       string     `json:"target"`
	Protocol     string     `json:"protocol"`
	Status       int        `json:"status"`
	// Bytes is how much of the body was sent.
	Bytes       int64   `json:"bytes"`
	Seconds     float64 `json:"duration_seconds"`
	Outcome     string  `json:"outcome"`
	CacheStatus string  `json:"cache_status"`
	Referer     string  `json:"referer"`
	UserAgent   string  `json:"user_agent"`
	// Cut is set if the client did not get a whole reply. Error says why that is, or why it was refused.
	Cut   bool   `json:"cut"`
	Error string `json:"error"`
	// Notes are for followers alone, since a policy may put anything in them.
	Notes []string `json:"notes"`

	notes *object.Notes
	// text backs the strings above, and line is the record as it is written.
	text, line []byte
}

// ID returns the ID of a request that has the header: the client's own if it has sent one.
func ID(sent object.Header) string {
	return string(appendID(make([]byte, 0, 16), sent.Get(object.RequestIDField)))
}

func appendID(dst []byte, given string) []byte {
	if given != "" {
		return logs.AppendText(dst, given, maxID)
	}
	var random [8]byte
	binary.BigEndian.PutUint64(random[:], rand.Uint64())
	return hex.AppendEncode(dst, random[:])
}

// take copies what there is to say of a request, before the policy rewrites it and the next one takes its buffer.
func (r *Record) take(req *object.Request) {
	r.Client, r.Scheme, r.Protocol = req.Client, req.Scheme(), r.keep(req.Protocol)
	r.Method, r.Host = r.keep(req.Method), r.keep(req.Host)
	r.Target = r.own(logs.AppendURL(r.text, req.Target, logs.MaxTarget))
	var given string
	if h := req.Header; h != "" {
		given = h.Get(object.RequestIDField)
		r.TraceID = r.keep(logs.TraceID(h.Get("traceparent")))
		r.ForwardedFor, r.UserAgent = r.join(logs.MaxField, "X-Forwarded-For", h), r.keep(h.Get("User-Agent"))
		r.Referer = r.own(logs.AppendURL(r.text, h.Get("Referer"), maxReferer))
	}
	r.RequestID = r.own(appendID(r.text, given))
}

// Ending is how a request has ended.
type Ending struct {
	Reply *object.Reply
	// Status is 0 if no reply was begun.
	Status int
	Bytes  int64
	Took   time.Duration
	// Refusal and Cut are nil unless the request was refused, or got no whole reply.
	Refusal, Cut error
}

func (r *Record) end(e *Ending) {
	r.Time, r.Status, r.Bytes, r.Seconds = time.Now().Add(-e.Took).UTC(), e.Status, e.Bytes, e.Took.Seconds()
	if r.Cut = e.Cut != nil; r.Cut {
		r.Error = r.keep(e.Cut.Error())
	}
	switch {
	case e.Refusal != nil:
		r.Outcome, r.Error = outcomeRefused, e.Refusal.Error()
	case e.Status == 0:
		r.Outcome, r.Status = outcomeAbandoned, statusAbandoned
	case e.Reply.Outcome == "":
		r.Outcome = outcomeLocal
	default:
		r.Outcome = e.Reply.Outcome
		r.CacheStatus = r.join(2*logs.MaxField, "Cache-Status", e.Reply.Header, object.Header(object.Borrow(e.Reply.Extra)))
	}
}

func (r *Record) keep(s string) string { return r.own(logs.AppendText(r.text, s, logs.MaxField)) }

// join keeps the values of all fields with the name, as one list.
func (r *Record) join(limit int, name string, headers ...object.Header) string {
	text, end := r.text, len(r.text)+limit
	for _, h := range headers {
		for value, rest, found := h.Find(name); found && len(text) < end; value, rest, found = rest.Find(name) {
			if len(text) > len(r.text) {
				text = append(text, ", "...)
			}
			text = logs.AppendText(text, value, end-len(text))
		}
	}
	return r.own(text)
}

// own returns what has been appended to r.text.
func (r *Record) own(text []byte) string {
	start := len(r.text)
	r.text = text
	return object.Borrow(text[start:])
}
