package h2

import (
	"encoding/binary"
	"slices"
	"strconv"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// ResponseHead is a response's head or its trailer.
type ResponseHead struct {
	// Status is 0 in a trailer.
	Status int
	// Header and then Extra are sent, but for their hop-by-hop fields.
	Header, Extra object.Header
	// Length is sent as Content-Length, unless it is negative.
	Length int64
}

// Size returns about how long the head is when it is encoded, and seldom less.
func (h *ResponseHead) Size() int { return len(h.Header) + len(h.Extra) + 64 }

// Encoder encodes the heads of one connection. They must be sent in that order. The zero value is ready.
//
// A field that is likely to come again is compressed once and put in the table, and then takes a byte. The
// others, such as Date and ETag, are sent as they are: Huffman coding would save a quarter of a few bytes each time.
type Encoder struct {
	dynamic table
	// unused is by how much the client has made the table smaller than tableSize. resized is set until a block says so.
	unused  int
	resized bool
}

// Size returns the memory that the table takes.
func (e *Encoder) Size() int { return e.dynamic.memory() }

// SetTableSize obeys the client's SETTINGS_HEADER_TABLE_SIZE.
func (e *Encoder) SetTableSize(size uint32) {
	if unused := tableSize - int(min(size, tableSize)); unused != e.unused {
		*e = Encoder{unused: unused, resized: true}
	}
}

// AppendHeaders appends the head as a HEADERS frame, and as many CONTINUATION frames as it needs.
func (e *Encoder) AppendHeaders(dst []byte, stream uint32, h *ResponseHead, endStream bool) []byte {
	kind, flags := http2.FrameHeaders, http2.Flags(0)
	if endStream {
		flags = http2.FlagHeadersEndStream
	}
	start := len(dst)
	dst = e.appendBlock(appendFrameHeader(dst, kind, flags, stream, 0), h)
	block := dst[start+FrameHeaderSize:]
	if len(block) <= MaxPayload {
		appendFrameHeader(dst[:start], kind, flags|http2.FlagHeadersEndHeaders, stream, len(block))
		return dst
	}
	for dst, block = dst[:start], slices.Clone(block); len(block) > MaxPayload; block = block[MaxPayload:] {
		dst = AppendFrame(dst, kind, flags, stream, block[:MaxPayload])
		kind, flags = http2.FrameContinuation, 0
	}
	return AppendFrame(dst, kind, http2.FlagContinuationEndHeaders, stream, block)
}

// These are indexes of the static table.
const (
	status200Index     = 8
	contentLengthIndex = 28
	setCookieIndex     = 55
)

func (e *Encoder) appendBlock(dst []byte, h *ResponseHead) []byte {
	if e.resized {
		// The size may have been lower meanwhile, which the client must be told. No size is lower than 0.
		dst, e.resized = appendInteger(append(dst, sizeUpdate), sizeUpdate, sizeUpdate, tableSize-e.unused), false
	}
	if h.Status == 200 {
		dst = append(dst, indexedField|status200Index)
	} else if h.Status != 0 {
		dst = appendNumber(dst, status200Index, int64(h.Status))
	}
	for _, fields := range [...]object.Header{h.Header, h.Extra} {
		for fields != "" {
			var name, value string
			name, value, _, fields = fields.Next()
			dst = e.appendField(dst, name, value)
		}
	}
	if h.Length >= 0 {
		dst = appendNumber(dst, contentLengthIndex, h.Length)
	}
	return dst
}

func (e *Encoder) appendField(dst []byte, name, value string) []byte {
	if index := changingField(name); index != 0 {
		flag := byte(plainLiteral)
		if index == setCookieIndex {
			flag = secretLiteral // RFC 7541, section 7.1.3
		}
		return appendPlain(appendInteger(dst, flag, secretLiteral, index), value)
	}
	sameName := 0
	for i, known := range e.dynamic.entries {
		if int(known.nameLength) != len(name) {
			continue
		}
		if line := e.dynamic.line(known); known.name(line) == name {
			if sameName = staticEntries + len(e.dynamic.entries) - i; known.value(line) == value {
				return appendInteger(dst, indexedField, indexedField, sameName)
			}
		}
	}
	if object.HopByHop(name) {
		return dst
	}
	return e.appendNew(dst, sameName, name, value)
}

// appendNew appends a field that the table does not have. nameIndex is 0 if it does not have the name either.
func (e *Encoder) appendNew(dst []byte, nameIndex int, name, value string) []byte {
	var scratch [64]byte
	lower := object.Borrow(object.AppendLower(scratch[:0], name))
	if nameIndex == 0 {
		nameIndex = staticNames[lower]
	}
	f, limit := field{nameLength: int32(len(name)), valueLength: int32(len(value))}, tableSize-e.unused
	if f.size() > limit/4*3 {
		dst = appendInteger(dst, plainLiteral, secretLiteral, nameIndex) // it would evict all the others
	} else {
		// The end of dst serves to make the line.
		line := append(append(append(append(dst, name...), ": "...), value...), "\r\n"...)[len(dst):]
		e.dynamic.add(f, line, limit)
		dst = appendInteger(dst, indexingLiteral, indexingLiteral, nameIndex)
	}
	if nameIndex == 0 {
		dst = appendCompressed(dst, lower)
	}
	return appendCompressed(dst, value)
}

// changingField returns the static index of a name whose value is seldom the same twice, and otherwise 0.
func changingField(name string) int {
	switch len(name) {
	case 3:
		return indexIf(object.Is(name, "Age"), 21)
	case 4:
		return indexIf(object.Is(name, "Date"), 33) + indexIf(object.Is(name, "ETag"), 34)
	case 7:
		return indexIf(object.Is(name, "Expires"), 36)
	case 8:
		return indexIf(object.Is(name, "Location"), 46)
	case 10:
		return indexIf(object.Is(name, "Set-Cookie"), setCookieIndex)
	case 13:
		return indexIf(object.Is(name, "Last-Modified"), 44) + indexIf(object.Is(name, "Content-Range"), 30)
	}
	return 0
}

func indexIf(matches bool, index int) int {
	if matches {
		return index
	}
	return 0
}

// appendNumber appends a field that has a static name, and a number as its value.
func appendNumber(dst []byte, nameIndex int, n int64) []byte {
	dst = append(appendInteger(dst, plainLiteral, secretLiteral, nameIndex), 0)
	start := len(dst)
	dst = strconv.AppendInt(dst, n, 10)
	dst[start-1] = byte(len(dst) - start)
	return dst
}

func appendPlain(dst []byte, text string) []byte {
	return append(appendInteger(dst, 0, huffmanCoded, len(text)), text...)
}

func appendCompressed(dst []byte, text string) []byte {
	length := int(hpack.HuffmanEncodeLength(text))
	if length >= len(text) {
		return appendPlain(dst, text)
	}
	return hpack.AppendHuffmanString(appendInteger(dst, huffmanCoded, huffmanCoded, length), text)
}

// appendInteger appends the flags, and a number that begins in the bits below lowestFlag.
func appendInteger(dst []byte, flags, lowestFlag byte, n int) []byte {
	if most := int(lowestFlag - 1); n >= most {
		return binary.AppendUvarint(append(dst, flags|byte(most)), uint64(n-most))
	}
	return append(dst, flags|byte(n))
}
