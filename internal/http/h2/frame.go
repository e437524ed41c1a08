// Package h2 is the wire format of HTTP/2 for a server: frames (RFC 9113), and HPACK (RFC 7541).
//
// It works on bytes that are already in memory, and appends to the caller's buffers. The Framer and the
// Decoder of golang.org/x/net allocate for each request, so only its constants and Huffman code are used.
// The fuzz tests compare the two.
package h2

import (
	"encoding/binary"

	"golang.org/x/net/http2"
)

const (
	// FrameHeaderSize is the length of what precedes each frame's payload.
	FrameHeaderSize = 9
	// MaxPayload is the longest payload that every peer takes. No longer one is sent or accepted.
	MaxPayload = 16 << 10
	// InitialWindow is each flow-control window before any setting.
	InitialWindow = 1<<16 - 1
	// MaxWindow is the most that a window may become.
	MaxWindow = 1<<31 - 1
	// MaxStreamID is the highest ID that a stream can have.
	MaxStreamID = 1<<31 - 1

	settingSize  = 6
	prioritySize = 5
)

// ConnectionError is a fault of the client's that ends its connection. The GOAWAY carries the cause.
type ConnectionError struct {
	Code  http2.ErrCode
	Cause string
}

func (e *ConnectionError) Error() string { return e.Code.String() + ": " + e.Cause }

// ProtocolError returns a ConnectionError for a frame that breaks a rule of RFC 9113.
func ProtocolError(cause string) error { return &ConnectionError{http2.ErrCodeProtocol, cause} }

// LimitError returns a ConnectionError for a client that has passed one of the server's limits.
func LimitError(cause string) error { return &ConnectionError{http2.ErrCodeEnhanceYourCalm, cause} }

// Frame is a frame whose payload points into the buffer that it was read to.
type Frame struct {
	Type    http2.FrameType
	Flags   http2.Flags
	Stream  uint32
	Length  int
	Payload []byte
}

// ParseFrameHeader returns a frame without its payload. It fails if the type rules out the length or the stream.
func ParseFrameHeader(p []byte) (Frame, error) {
	f := Frame{Type: http2.FrameType(p[3]), Flags: http2.Flags(p[4]), Stream: Uint31(p[5:]), Length: int(binary.BigEndian.Uint32(p) >> 8)}
	fits, inPlace := true, true
	switch f.Type {
	case http2.FrameData, http2.FrameHeaders, http2.FrameContinuation:
		inPlace = f.Stream != 0
	case http2.FramePriority:
		fits, inPlace = f.Length == prioritySize, f.Stream != 0
	case http2.FrameRSTStream:
		fits, inPlace = f.Length == 4, f.Stream != 0
	case http2.FrameSettings:
		fits, inPlace = f.Length%settingSize == 0 && (f.Length == 0 || !f.Flags.Has(http2.FlagSettingsAck)), f.Stream == 0
	case http2.FramePing:
		fits, inPlace = f.Length == 8, f.Stream == 0
	case http2.FrameGoAway:
		fits, inPlace = f.Length >= 8, f.Stream == 0
	case http2.FrameWindowUpdate:
		fits = f.Length == 4
	case http2.FramePushPromise:
		return f, ProtocolError("a client cannot push")
	default: // an extension
	}
	switch {
	case !fits || f.Length > MaxPayload:
		return f, &ConnectionError{http2.ErrCodeFrameSize, "a " + f.Type.String() + " frame has the wrong length"}
	case !inPlace:
		return f, ProtocolError("a " + f.Type.String() + " frame is on the wrong stream")
	}
	return f, nil
}

// Uint31 reads a stream ID or a window's increment.
func Uint31(p []byte) uint32 { return binary.BigEndian.Uint32(p) &^ (1 << 31) }

// EndsStream reports whether a DATA or HEADERS frame is the last of its stream.
func (f *Frame) EndsStream() bool { return f.Flags.Has(http2.FlagDataEndStream) }

// Content returns the payload of a DATA or HEADERS frame, without its padding and priority.
func (f *Frame) Content() ([]byte, error) {
	start, end := 0, len(f.Payload)
	if f.Flags.Has(http2.FlagDataPadded) {
		if start++; end > 0 {
			end -= int(f.Payload[0])
		}
	}
	if f.hasPriority() {
		start += prioritySize
	}
	if start > end {
		return nil, ProtocolError("a " + f.Type.String() + " frame is shorter than its padding and priority")
	}
	return f.Payload[start:end], nil
}

func (f *Frame) hasPriority() bool {
	return f.Type == http2.FramePriority || f.Type == http2.FrameHeaders && f.Flags.Has(http2.FlagHeadersPriority)
}

// DependsOnItself reports whether a PRIORITY frame, or a HEADERS frame that has Content, names its own stream as the parent.
func (f *Frame) DependsOnItself() bool {
	p := f.Payload
	if f.Type == http2.FrameHeaders && f.Flags.Has(http2.FlagHeadersPadded) {
		p = p[1:]
	}
	return f.hasPriority() && Uint31(p) == f.Stream
}

// NextSetting splits the first setting off the payload of a SETTINGS frame.
func NextSetting(p []byte) (s http2.Setting, rest []byte) {
	return http2.Setting{ID: http2.SettingID(binary.BigEndian.Uint16(p)), Val: binary.BigEndian.Uint32(p[2:])}, p[settingSize:]
}

// AppendFrame appends a frame with the payload.
func AppendFrame(dst []byte, kind http2.FrameType, flags http2.Flags, stream uint32, payload []byte) []byte {
	return append(appendFrameHeader(dst, kind, flags, stream, len(payload)), payload...)
}

func appendFrameHeader(dst []byte, kind http2.FrameType, flags http2.Flags, stream uint32, length int) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(length)<<8|uint32(kind))
	return binary.BigEndian.AppendUint32(append(dst, byte(flags)), stream)
}

// AppendSettings appends a SETTINGS frame.
func AppendSettings(dst []byte, settings ...http2.Setting) []byte {
	dst = appendFrameHeader(dst, http2.FrameSettings, 0, 0, len(settings)*settingSize)
	for _, s := range settings {
		dst = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16(dst, uint16(s.ID)), s.Val)
	}
	return dst
}

// AppendWindowUpdate appends a WINDOW_UPDATE frame.
func AppendWindowUpdate(dst []byte, stream uint32, increment int) []byte {
	return binary.BigEndian.AppendUint32(appendFrameHeader(dst, http2.FrameWindowUpdate, 0, stream, 4), uint32(increment))
}

// AppendReset appends a RST_STREAM frame.
func AppendReset(dst []byte, stream uint32, code http2.ErrCode) []byte {
	return binary.BigEndian.AppendUint32(appendFrameHeader(dst, http2.FrameRSTStream, 0, stream, 4), uint32(code))
}

// AppendGoAway appends a GOAWAY frame.
func AppendGoAway(dst []byte, lastStream uint32, code http2.ErrCode, cause string) []byte {
	dst = appendFrameHeader(dst, http2.FrameGoAway, 0, 0, 8+len(cause))
	return append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(dst, lastStream), uint32(code)), cause...)
}
