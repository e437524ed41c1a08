package h2

import (
	"slices"
	"unsafe"

	"golang.org/x/net/http2/hpack"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// tableSize is the most that either dynamic table holds. It is HPACK's default.
	tableSize = 4 << 10
	// fieldOverhead is what HPACK adds to a field's name and value when it counts a size.
	fieldOverhead = 32
	staticEntries = 61
)

// A field says where the parts of one line, "Name: value\r\n", are, and what it is to a request.
type field struct {
	nameLength, valueLength int32
	kind                    kind
	// badValue is set if the value has a control character.
	badValue bool
}

func (f field) lineLength() int { return int(f.nameLength+f.valueLength) + len(": \r\n") }
func (f field) size() int       { return int(f.nameLength+f.valueLength) + fieldOverhead }

func (f field) name(line []byte) string { return object.Borrow(line[:f.nameLength]) }

func (f field) value(line []byte) string {
	return object.Borrow(line[f.nameLength+2:][:f.valueLength])
}

// A table is an HPACK table. It keeps its fields as lines, so that decoding one is a copy.
type table struct {
	// Both have the oldest first.
	lines   []byte
	entries []entry
	size    int
}

type entry struct {
	field
	start int32
}

func (t *table) memory() int { return cap(t.lines) + cap(t.entries)*int(unsafe.Sizeof(entry{})) }

func (t *table) line(e entry) []byte { return t.lines[e.start:][:e.lineLength()] }

// add evicts as much as is needed to stay within the limit. A field that is larger by itself only empties the table.
func (t *table) add(f field, line []byte, limit int) {
	if t.shrink(limit - f.size()); f.size() <= limit {
		t.entries = append(t.entries, entry{f, int32(len(t.lines))})
		t.lines, t.size = append(t.lines, line...), t.size+f.size()
	}
}

// shrink evicts the oldest fields until the table is no larger than the size.
func (t *table) shrink(size int) {
	var fields, bytes int
	for ; fields < len(t.entries) && t.size > size; fields++ {
		t.size -= t.entries[fields].size()
		bytes += t.entries[fields].lineLength()
	}
	if fields == 0 {
		return
	}
	t.lines, t.entries = slices.Delete(t.lines, 0, bytes), slices.Delete(t.entries, 0, fields)
	for i := range t.entries {
		t.entries[i].start -= int32(bytes)
	}
}

// static is the table of RFC 7541, appendix A, with index 1 first. staticNames has each name's lowest index.
var static, staticNames = readStaticTable()

// readStaticTable decodes each index with package hpack, which does not export the table.
func readStaticTable() (t table, names map[string]int) {
	names = map[string]int{}
	for index := 1; index <= staticEntries; index++ {
		fields, _ := hpack.NewDecoder(0, nil).DecodeFull([]byte{indexedField | byte(index)}) // every static index is valid
		name, value := fields[0].Name, fields[0].Value
		line := []byte(object.Field(name, value))
		t.add(field{nameLength: int32(len(name)), valueLength: int32(len(value)), kind: capitalize(line[:len(name)])}, line, tableSize)
		if names[name] == 0 {
			names[name] = index
		}
	}
	return t, names
}

// These are the first bits of HPACK's representations, and of a string.
const (
	indexedField    = 0x80
	indexingLiteral = 0x40
	sizeUpdate      = 0x20
	secretLiteral   = 0x10
	plainLiteral    = 0x00
	huffmanCoded    = 0x80
)
