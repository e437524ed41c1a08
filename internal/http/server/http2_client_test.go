package server

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing/synctest"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// framer is an HTTP/2 client that sends just what it is told to, and notes what comes back.
type framer struct {
	*http2.Framer
	block   bytes.Buffer
	encoder *hpack.Encoder
	next    uint32

	mu sync.Mutex
	// seen is each stream's fields, data and end, as text. Stream 0 has the connection's.
	seen map[uint32]string
	// order has the stream of each DATA frame, and granted what each window has been widened by.
	order   []uint32
	granted map[uint32]int
	ended   map[uint32]bool
	// reading is filled to stop the reading, after the next frame.
	reading chan struct{}
}

// speakHTTP2 connects, and lets each stream be sent so many bytes.
func (s *site) speakHTTP2(window uint32) *framer {
	f := speakHTTP2(s.visit("").secured("h2"), window)
	_ = f.WriteWindowUpdate(0, 1<<30)
	synctest.Wait()
	return f
}

func speakHTTP2(v io.ReadWriter, window uint32) *framer {
	f := &framer{Framer: http2.NewFramer(v, v), next: 1, seen: map[uint32]string{}, granted: map[uint32]int{}, ended: map[uint32]bool{}}
	f.reading = make(chan struct{}, 1)
	f.encoder, f.ReadMetaHeaders = hpack.NewEncoder(&f.block), hpack.NewDecoder(4096, nil)
	go f.listen()
	// A write that fails shows in what is seen.
	_, _ = io.WriteString(v, http2.ClientPreface)
	_ = f.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: window})
	synctest.Wait()
	return f
}

func (f *framer) listen() {
	for {
		f.reading <- struct{}{}
		<-f.reading
		frame, err := f.ReadFrame()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.ErrClosedPipe) {
			f.note(0, "CLOSED", false)
			return
		}
		if err != nil || frame.Header().Type <= http2.FrameHeaders && f.ended[frame.Header().StreamID] {
			f.note(0, fmt.Sprint("INVALID ", frame, err), false)
			return
		}
		switch frame := frame.(type) {
		case *http2.MetaHeadersFrame:
			var fields strings.Builder
			for _, field := range frame.Fields {
				fields.WriteString(field.Name + "=" + field.Value + "|")
			}
			f.note(frame.StreamID, fields.String(), frame.StreamEnded())
		case *http2.DataFrame:
			f.order = append(f.order, frame.StreamID)
			f.note(frame.StreamID, string(frame.Data()), frame.StreamEnded())
		case *http2.WindowUpdateFrame:
			f.granted[frame.StreamID] += int(frame.Increment)
			f.note(0, "", false)
		case *http2.RSTStreamFrame:
			f.ended[frame.StreamID] = true
			f.note(frame.StreamID, " "+frame.ErrCode.String(), false)
		case *http2.GoAwayFrame:
			f.note(0, fmt.Sprintf("GOAWAY(%d %s%s) ", frame.LastStreamID, frame.ErrCode, strings.TrimRight(" "+string(frame.DebugData()), " ")), false)
		}
	}
}

func (f *framer) note(stream uint32, text string, end bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.seen[stream] += text; end {
		f.seen[stream] += " END"
		f.ended[stream] = true
	}
}

// got returns what a stream has seen once nothing more happens.
func (f *framer) got(stream uint32) string {
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.seen[stream]
}

// fields sends a head or a trailer, of names and values in turn.
func (f *framer) fields(stream uint32, end bool, pairs ...string) {
	f.block.Reset()
	for i := 0; i < len(pairs); i += 2 {
		_ = f.encoder.WriteField(hpack.HeaderField{Name: pairs[i], Value: pairs[i+1]})
	}
	first := f.block.Next(recordSize)
	_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: stream, BlockFragment: first, EndStream: end, EndHeaders: f.block.Len() == 0})
	for f.block.Len() > 0 {
		part := f.block.Next(recordSize)
		_ = f.WriteContinuation(stream, f.block.Len() == 0, part)
	}
}

func (f *framer) begin(method, target string, end bool, pairs ...string) (stream uint32) {
	stream, f.next = f.next, f.next+2
	f.fields(stream, end, append([]string{":method", method, ":scheme", "https", ":authority", "h", ":path", target}, pairs...)...)
	return stream
}

func (f *framer) get(target string, pairs ...string) uint32 {
	return f.begin("GET", target, true, pairs...)
}
