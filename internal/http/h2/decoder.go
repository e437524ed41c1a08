package h2

import (
	"encoding/binary"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// MaxFieldBlock limits a head or a trailer, both as it is sent and as HPACK counts its decoded fields.
const MaxFieldBlock = 128 << 10

var (
	// ErrBlockTooLong is the error for a head or a trailer over MaxFieldBlock.
	ErrBlockTooLong = LimitError("a head or a trailer is over the limit of 128 KiB")

	errCompression error = &ConnectionError{http2.ErrCodeCompression, "a head or a trailer is not valid HPACK"}
)

// Decoder decodes the field blocks of one connection. It must be given every one, in order. The zero value is ready.
type Decoder struct {
	dynamic table
	// unused is by how much the client has made the table smaller than tableSize.
	unused int

	// block is what is left to decode, and decoded the size of the fields before that.
	block   []byte
	decoded int
	huffman appender
}

// Size returns the memory that the table takes.
func (d *Decoder) Size() int { return d.dynamic.memory() }

// appender lets package hpack decode to the end of a slice.
type appender []byte

func (a *appender) Write(p []byte) (int, error) {
	*a = append(*a, p...)
	return len(p), nil
}

// begin starts on a block, which may change the table's size before its first field.
func (d *Decoder) begin(block []byte) error {
	for d.block, d.decoded = block, 0; d.more() && d.block[0]&^(sizeUpdate-1) == sizeUpdate; {
		size, ok := d.integer(sizeUpdate)
		if !ok || size > tableSize {
			return errCompression
		}
		d.unused = tableSize - size
		d.dynamic.shrink(size)
	}
	return nil
}

// more reports whether the block has another field. If not, the Decoder no longer keeps it alive.
func (d *Decoder) more() bool {
	if len(d.block) == 0 {
		d.block = nil
	}
	return d.block != nil
}

// next appends the block's next field as a line.
func (d *Decoder) next(dst []byte) (_ []byte, f field, err error) {
	ok, start := false, len(dst)
	switch first := d.block[0]; {
	case first >= indexedField:
		var line []byte
		index, _ := d.integer(indexedField) // a bad one is 0, which no table has
		f, line, ok = d.lookup(index)
		dst = append(dst, line...)
	case first >= indexingLiteral:
		if dst, f, ok = d.literal(dst, indexingLiteral); ok {
			d.dynamic.add(f, dst[start:], tableSize-d.unused)
		}
	case first < sizeUpdate:
		dst, f, ok = d.literal(dst, secretLiteral)
	}
	if !ok {
		return dst, f, errCompression
	}
	if d.decoded += f.size(); d.decoded > MaxFieldBlock {
		return dst, f, ErrBlockTooLong
	}
	return dst, f, nil
}

func (d *Decoder) lookup(index int) (_ field, line []byte, ok bool) {
	t, i := &static, index-1
	if index > staticEntries {
		t, i = &d.dynamic, len(d.dynamic.entries)-(index-staticEntries)
	}
	if i < 0 {
		return field{}, nil, false
	}
	return t.entries[i].field, t.line(t.entries[i]), true
}

// literal appends a field whose value is spelt out. The index of its name is in the bits below flag.
func (d *Decoder) literal(dst []byte, flag byte) (_ []byte, f field, ok bool) {
	start := len(dst)
	index, ok := d.integer(flag)
	switch {
	case !ok:
	case index == 0:
		dst, ok = d.text(dst)
		f = field{nameLength: int32(len(dst) - start), kind: capitalize(dst[start:])}
	default:
		var line []byte
		f, line, ok = d.lookup(index)
		dst = append(dst, f.name(line)...)
	}
	if !ok {
		return dst, f, false
	}
	dst = append(dst, ": "...)
	start = len(dst)
	dst, ok = d.text(dst)
	value := object.Borrow(dst[start:])
	f.valueLength, f.badValue = int32(len(value)), http1.ValueLen(value) != len(value)
	return append(dst, "\r\n"...), f, ok
}

// text appends a name or a value.
func (d *Decoder) text(dst []byte) (_ []byte, ok bool) {
	coded := len(d.block) > 0 && d.block[0] >= huffmanCoded
	length, ok := d.integer(huffmanCoded)
	if !ok || length > len(d.block) {
		return dst, false
	}
	text := d.block[:length]
	if d.block = d.block[length:]; !coded {
		return append(dst, text...), true
	}
	d.huffman = dst
	_, err := hpack.HuffmanDecode(&d.huffman, text)
	dst, d.huffman = d.huffman, nil
	return dst, err == nil
}

// integer reads a number that begins in the bits below flag. If those are all set, a varint has the rest.
func (d *Decoder) integer(flag byte) (_ int, ok bool) {
	if len(d.block) == 0 {
		return 0, false
	}
	n := d.block[0] & (flag - 1)
	if d.block = d.block[1:]; n < flag-1 {
		return int(n), true
	}
	more, length := binary.Uvarint(d.block)
	if length <= 0 || more > MaxFieldBlock {
		return 0, false
	}
	d.block = d.block[length:]
	return int(n) + int(more), true
}
