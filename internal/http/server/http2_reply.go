package server

import (
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// streamWriter writes replies through net/http, and keeps that from adding to them.
type streamWriter struct {
	w    http.ResponseWriter
	sent int64
	// stall resets the stream. It must leave w alone once the handler has stopped.
	stall   *time.Timer
	mu      sync.Mutex
	stopped bool
}

func (*streamWriter) Hint(object.CacheabilityHint) {}

func (o *streamWriter) Inform(head object.Head) {
	h := o.w.Header()
	addFields(h, "", head.Header)
	// This key makes net/http copy the map. Otherwise a reset could let WriteHeader return,
	// and the map be cleared, while net/http is still reading it.
	h["Content-Length"] = nil
	o.w.WriteHeader(head.Status)
	clear(h)
}

// start sets the reply's head, which goes with the first write. With last, so does a GOAWAY.
func (o *streamWriter) start(r *object.Reply, last bool) {
	h := o.w.Header()
	// A name with no value is not sent, and stops net/http from adding its own.
	h["Content-Type"], h["Date"], h["Content-Length"] = nil, nil, nil
	addFields(h, "", r.Header)
	addFields(h, "", object.Header(r.Extra))
	if r.Length >= 0 && !object.Bodiless(r.Status) {
		h.Set("Content-Length", strconv.FormatInt(r.Length, 10))
	}
	if last {
		h.Set("Connection", "close")
	}
	o.w.WriteHeader(r.Status)
	clear(h)
}

func addFields(to http.Header, prefix string, fields object.Header) {
	for name, value := range fields.All() {
		if !object.HopByHop(name) {
			name = prefix + http.CanonicalHeaderKey(name)
			to[name] = append(to[name], value)
		}
	}
}

// write is an http1.WritePiece. It returns once the client has had room for the piece:
// whatever net/http still buffered when the handler returned would have neither a charge nor a timeout.
func (o *streamWriter) write(piece []byte, last bool, trailer object.Header) error {
	if o.stall == nil {
		o.stall = time.AfterFunc(stallTimeout, o.reset)
	}
	defer o.stall.Stop()
	for len(piece) > 0 {
		o.stall.Reset(stallTimeout)
		// net/http keeps a buffer as large as the largest frame.
		n, err := o.w.Write(piece[:min(len(piece), recordSize-frameHeaderLength)])
		if err != nil {
			return err
		}
		piece, o.sent = piece[n:], o.sent+int64(n)
	}
	if last {
		addFields(o.w.Header(), http.TrailerPrefix, trailer)
	}
	o.stall.Reset(stallTimeout)
	return http.NewResponseController(o.w).Flush()
}

func (o *streamWriter) reset() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.stopped {
		_ = http.NewResponseController(o.w).SetWriteDeadline(time.Unix(1, 0)) // this fails only in protocols without deadlines
	}
}

func (o *streamWriter) stop() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.stopped = true
}
