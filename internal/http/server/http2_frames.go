package server

import (
	"errors"
	"net"
	"slices"

	"golang.org/x/net/http2"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
)

// connectionWindow is how much of all bodies a client may send ahead. Each stream has its own
// window and charge, so this one is returned as bytes arrive, is never checked, and an upload that waits holds up no other.
const connectionWindow = 8 * maxUploadWindow

var (
	errWindowOverflow = &h2.ConnectionError{Code: http2.ErrCodeFlowControl, Cause: "a window has grown beyond 2 GiB"}
	errNoMemory       = h2.LimitError(outOfMemory.cause)
)

// handle does what one frame asks for. An error ends the connection.
func (c *http2Conn) handle(f *h2.Frame) error {
	in := &c.input
	continues := f.Type == http2.FrameContinuation
	switch {
	case !in.sawSettings && (f.Type != http2.FrameSettings || f.Flags.Has(http2.FlagSettingsAck)):
		return h2.ProtocolError("the first frame is not SETTINGS")
	case continues && f.Stream != in.block.stream, !continues && in.block.stream != 0:
		return h2.ProtocolError("the frames of a head do not follow each other")
	case continues, f.Type == http2.FrameHeaders:
		return c.collect(f)
	}
	in.sawSettings = true

	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.awaitOutput(0); err != nil {
		return err
	}
	switch {
	case f.Type == http2.FrameData:
		return c.onData(f)
	case f.Type == http2.FrameWindowUpdate && c.updates < c.out.sent/bytesPerUpdate:
		c.updates++
		return c.onWindowUpdate(f)
	}
	if err := c.spend(&c.overhead, overheadLimit); err != nil {
		return err
	}
	return c.onControl(f)
}

// awaitOutput stops the reading while the client leaves a record's worth of frames unread. That bounds the answers to
// its frames. decoded is the memory that the frame takes meanwhile, which HPACK can make thousands of times its length.
//
// c.mu is held, as it is for the methods below, down to onData.
func (c *http2Conn) awaitOutput(decoded int) error {
	for c.phase != ended && c.out.room(maxControlFrames) < maxControlFrames {
		if decoded > 0 && !c.input.charge.Grow(int64(decoded)) { // readFrames releases it
			c.server.countRefusal(outOfMemory)
			return errNoMemory
		}
		decoded = 0
		c.changed.Wait()
	}
	if c.phase == ended {
		return net.ErrClosed
	}
	return nil
}

func (c *http2Conn) onControl(f *h2.Frame) error {
	switch f.Type {
	case http2.FrameSettings:
		return c.onSettings(f)
	case http2.FrameWindowUpdate:
		return c.onWindowUpdate(f)
	case http2.FrameRSTStream:
		s, err := c.find(f.Stream)
		if s == nil {
			return err
		}
		if s.close(errAbandoned); s.headSent {
			return nil // that is how a download or an event stream is left
		}
		return c.spend(&c.resets, resetLimit)
	case http2.FramePing:
		if !f.Flags.Has(http2.FlagPingAck) {
			c.out.frames = h2.AppendFrame(c.out.queue(), http2.FramePing, http2.FlagPingAck, 0, f.Payload)
		} else if c.phase == warned && string(f.Payload) == goAwayPing {
			c.leave()
		}
	case http2.FrameGoAway:
		c.leave()
	case http2.FramePriority:
		if f.DependsOnItself() {
			return h2.ProtocolError("a stream depends on itself")
		}
	default: // an extension
	}
	return nil
}

// find returns nil for a stream that has closed, and an error too for one that has never begun.
func (c *http2Conn) find(id uint32) (*http2Stream, error) {
	if id > c.newest || id%2 == 0 {
		return nil, h2.ProtocolError("a frame is for a stream that has not begun")
	}
	for _, s := range c.streams {
		if s.id == id {
			return s, nil
		}
	}
	return nil, nil //nolint:nilnil // a closed stream is no fault
}

// ignores reports whether the client may have sent on a closed stream before it could know that.
func (c *http2Conn) ignores(id uint32) bool {
	return id > c.accepted || slices.Contains(c.cutShort, id)
}

// reset ends a stream. If the client has not ended its side, more of that may be on its way.
func (c *http2Conn) reset(id uint32, code http2.ErrCode, clientEnded bool) {
	c.out.frames = h2.AppendReset(c.out.queue(), id, code)
	if !clientEnded {
		c.cutShort = append(c.cutShort[max(len(c.cutShort)-2*maxStreams, 0):], id)
	}
}

// fault resets a stream for a frame that breaks a rule.
func (c *http2Conn) fault(s *http2Stream, code http2.ErrCode) error {
	s.reset(code)
	return c.spend(&c.resets, resetLimit)
}

func (c *http2Conn) onSettings(f *h2.Frame) error {
	if f.Flags.Has(http2.FlagSettingsAck) {
		return nil
	}
	// Only the last value of the window counts, so that a frame costs one pass over the streams.
	window := c.streamWindow
	for rest := f.Payload; len(rest) > 0; {
		var setting http2.Setting
		setting, rest = h2.NextSetting(rest)
		if code, bad := errors.AsType[http2.ConnectionError](setting.Valid()); bad {
			return &h2.ConnectionError{Code: http2.ErrCode(code), Cause: setting.ID.String() + " is out of range"}
		}
		switch setting.ID {
		case http2.SettingInitialWindowSize:
			window = int(setting.Val)
		case http2.SettingHeaderTableSize:
			c.encoder.SetTableSize(setting.Val)
		default: // the others allow what is never done, or only advise
		}
	}
	for _, s := range c.streams {
		if !widen(&s.window, window-c.streamWindow) {
			return errWindowOverflow
		}
	}
	c.streamWindow, c.out.frames = window, h2.AppendFrame(c.out.queue(), http2.FrameSettings, http2.FlagSettingsAck, 0, nil)
	return nil
}

func (c *http2Conn) onWindowUpdate(f *h2.Frame) error {
	increment := int(h2.Uint31(f.Payload))
	if f.Stream == 0 {
		if increment == 0 {
			return h2.ProtocolError("a WINDOW_UPDATE adds nothing")
		}
		if !widen(&c.window, increment) {
			return errWindowOverflow
		}
		c.takeTurns() // before hits that follow in the input can use it all
		return nil
	}
	switch s, err := c.find(f.Stream); {
	case s == nil:
		return err
	case increment == 0:
		return c.fault(s, http2.ErrCodeProtocol)
	case !widen(&s.window, increment):
		return c.fault(s, http2.ErrCodeFlowControl)
	}
	return nil
}

// widen reports false if the window would overflow. The increment may be negative.
func widen(window *int, increment int) bool {
	if int64(*window)+int64(increment) > h2.MaxWindow {
		return false
	}
	*window += increment
	return true
}

func (c *http2Conn) onData(f *h2.Frame) error {
	data, err := f.Content()
	if err != nil {
		return err
	}
	s, err := c.find(f.Stream)
	if err != nil {
		return err
	}
	if c.input.received += f.Length; c.input.received >= connectionWindow/4 {
		c.out.frames, c.input.received = h2.AppendWindowUpdate(c.out.queue(), 0, c.input.received), 0
	}
	switch {
	case s == nil && c.ignores(f.Stream):
		return c.spend(&c.overhead, overheadLimit)
	case s == nil:
		c.reset(f.Stream, http2.ErrCodeStreamClosed, false)
		return c.spend(&c.resets, resetLimit)
	case s.clientEnded:
		return c.fault(s, http2.ErrCodeStreamClosed)
	case f.Length > s.upload.window:
		return c.fault(s, http2.ErrCodeFlowControl)
	}
	if s.upload.add(data, f.Length); f.EndsStream() {
		s.upload.finish("", nil)
	}
	if len(data) == 0 && !f.EndsStream() {
		return c.spend(&c.overhead, overheadLimit)
	}
	c.overhead.earn(overheadPerFrame)
	return nil
}

// onBlock begins a stream with its head, or ends its body with a trailer.
func (c *http2Conn) onBlock(b *fieldBlock) error {
	// Only this goroutine changes c.newest.
	if b.stream <= c.newest {
		return c.onTrailer(b)
	}
	if b.stream%2 == 0 {
		return h2.ProtocolError("a client's stream has an even ID")
	}
	s := newHTTP2Stream(c, b)
	err := s.head.Decode(&c.input.decoder, b.encoded, !b.endsStream)
	if s.malformed, _ = errors.AsType[h2.Malformed](err); err != nil && s.malformed == "" {
		return err
	}
	if b.dependsOnItself {
		s.malformed = "the stream depends on itself"
	}
	accepted, err := c.accept(s)
	if accepted {
		s.begin()
	}
	return err
}

// accept reports whether a new stream is to be served.
func (c *http2Conn) accept(s *http2Stream) (bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.awaitOutput(s.bufferSizes()); err != nil {
		return false, err
	}
	if c.newest = s.id; c.phase == leaving {
		return false, c.spendUnserved(s)
	}
	if len(c.streams) == maxStreams {
		// A client that has yet to read the SETTINGS may send any number, and will try these again.
		c.accepted = s.id
		c.reset(s.id, http2.ErrCodeRefusedStream, s.clientEnded)
		return false, c.spendUnserved(s)
	}
	if s.malformed != "" || len(s.head.Text) > maxHead {
		if err := c.spend(&c.resets, resetLimit); err != nil {
			return false, err
		}
	}
	if !c.beginRequest() {
		return false, net.ErrClosed
	}
	if c.accepted, s.window = s.id, c.streamWindow; c.overflow {
		c.leave()
	}
	c.overhead.earn(overheadPerFrame)
	return true, nil
}

// spendUnserved counts a stream that is refused or ignored, and so has cost only the decoding of its head. c.mu is held.
func (c *http2Conn) spendUnserved(s *http2Stream) error {
	if s.malformed != "" || len(s.head.Text) > maxKept {
		return c.spend(&c.resets, resetLimit)
	}
	return c.spend(&c.overhead, overheadLimit)
}

func (c *http2Conn) onTrailer(b *fieldBlock) error {
	trailer, err := c.input.decoder.Trailer(b.encoded)
	if _, malformed := errors.AsType[h2.Malformed](err); err != nil && !malformed {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.awaitOutput(2 * len(trailer)); err != nil { // append may have doubled it
		return err
	}
	switch s, failure := c.find(b.stream); {
	case failure != nil:
		return failure
	case s == nil && c.ignores(b.stream):
		return c.spend(&c.resets, resetLimit) // a block can cost as much to decode as a request does
	case s == nil:
		return &h2.ConnectionError{Code: http2.ErrCodeStreamClosed, Cause: "a head is for a stream that has closed"}
	case s.clientEnded:
		return c.fault(s, http2.ErrCodeStreamClosed)
	case !b.endsStream:
		return c.fault(s, http2.ErrCodeProtocol)
	default:
		s.upload.finish(trailer, err)
		return nil
	}
}
