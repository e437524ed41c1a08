package h2

import (
	"bytes"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// encoded returns a block of names and values in turn.
func encoded(e *hpack.Encoder, out *bytes.Buffer, pairs ...string) []byte {
	out.Reset()
	for pair := range slices.Chunk(pairs, 2) {
		_ = e.WriteField(hpack.HeaderField{Name: pair[0], Value: pair[1], Sensitive: pair[0] == "secret"})
	}
	return bytes.Clone(out.Bytes())
}

func decodeAll(d *Decoder, block []byte) (fields []hpack.HeaderField, err error) {
	for err = d.begin(block); err == nil && d.more(); {
		var line []byte
		var f field
		if line, f, err = d.next(nil); err == nil {
			name := f.name(line)
			if f.kind != invalid {
				name = strings.ToLower(name)
			}
			fields = append(fields, hpack.HeaderField{Name: name, Value: f.value(line)})
		}
	}
	return fields, err
}

func sameField(a, b hpack.HeaderField) bool { return a.Name == b.Name && a.Value == b.Value }

// FuzzDecoder shows that three blocks of one connection are decoded as package hpack does, or refused as it does.
func FuzzDecoder(f *testing.F) {
	var out bytes.Buffer
	e, long := hpack.NewEncoder(&out), strings.Repeat("x", 1500)
	first := encoded(e, &out, ":method", "GET", ":path", "/a", "cookie", long, "X", "\x00", "secret", "1", "a", long+"a")
	second := encoded(e, &out, "cookie", long, "b", long+"b", "a", "{{", "c", long+long+long, "a", "{{")
	e.SetMaxDynamicTableSize(100)
	f.Add(first, second, encoded(e, &out, "a", "{{", "b", "1", "b", "1"))
	f.Add([]byte{0x3f, 0xe1, 0x1f}, []byte{0x40, 0x00, 0x00, 0xbe, 0x7e, 0x81, 0x1f}, []byte{0xff, 0x80, 0x80, 0x00})
	f.Fuzz(func(t *testing.T, a, b, c []byte) {
		ours, theirs := new(Decoder), hpack.NewDecoder(tableSize, nil)
		for _, block := range [][]byte{a, b, c} {
			got, err := decodeAll(ours, block)
			want, wantErr := theirs.DecodeFull(block)
			switch {
			case errors.Is(err, ErrBlockTooLong), err != nil && wantErr != nil:
				return
			case err != nil && len(ours.block) > 0 && ours.block[0]&0xe0 == sizeUpdate:
				return // package hpack takes a change of size after a field, if its table is empty
			case wantErr != nil && (strings.Contains(wantErr.Error(), "size update MUST") || strings.Contains(wantErr.Error(), "varint")):
				return // it refuses a second change of size, which RFC 7541 allows, and a number with nine bytes of zeros
			case err != nil || wantErr != nil || !slices.EqualFunc(got, want, sameField):
				t.Fatalf("got %v, %v; want %v, %v", got, err, want, wantErr)
			}
		}
	})
}

// FuzzEncoder shows that a client reads the heads of a connection as they were given, whatever size it sets for the table.
func FuzzEncoder(f *testing.F) {
	f.Add("Date: d\nETag: e\nAge: 1\nExpires: 0\nLocation: /\nSet-Cookie: a\nLast-Modified: m\nContent-Range: r\nVary: a\nX-A: 1\nx-a: 1\nX-A: 2\nKeep-Alive: 1", uint16(4096), uint16(0))
	f.Add("Link: "+strings.Repeat("{", 40_000)+"\nA: "+strings.Repeat("a", 2000)+"\nB: "+strings.Repeat("b", 2500)+"\nA:", uint16(100), uint16(9999))
	f.Fuzz(func(t *testing.T, input string, firstSize, secondSize uint16) {
		var head ResponseHead
		var fields []hpack.HeaderField
		for name, value := range object.Header(input).All() {
			if lower := strings.ToLower(name); kindOf(lower) > pseudoKinds && kindOf(lower) != invalid && object.Is(name, lower) {
				if head.Header += object.Field(name, value); !object.HopByHop(name) {
					fields = append(fields, hpack.HeaderField{Name: lower, Value: value})
				}
			}
		}
		var e Encoder
		client := hpack.NewDecoder(tableSize, nil)
		for i, size := range []uint16{tableSize, tableSize, firstSize, firstSize, secondSize, secondSize} {
			e.SetTableSize(uint32(size))
			client.SetAllowedMaxDynamicTableSize(uint32(size))
			head.Status, head.Length = 200+i%2*204, int64(i)
			want := slices.Concat([]hpack.HeaderField{{Name: ":status", Value: strconv.Itoa(head.Status)}}, fields,
				[]hpack.HeaderField{{Name: "content-length", Value: strconv.Itoa(i)}})
			if got, err := client.DecodeFull(blockOf(t, e.AppendHeaders(nil, 1, &head, true))); err != nil || !slices.EqualFunc(got, want, sameField) {
				t.Fatalf("head %d: got %.200v, %v; want %.200v", i, got, err, want)
			}
		}
	})
}

func blockOf(t *testing.T, frames []byte) (block []byte) {
	t.Helper()
	framer := http2.NewFramer(nil, bytes.NewReader(frames))
	framer.SetMaxReadFrameSize(MaxPayload)
	for {
		frame, err := framer.ReadFrame()
		if err != nil {
			t.Fatal(err)
		}
		part := frame.(interface {
			HeaderBlockFragment() []byte
			HeadersEnded() bool
		})
		if block = append(block, part.HeaderBlockFragment()...); part.HeadersEnded() {
			return block
		}
	}
}

func TestARepeatedFieldTakesOneByteAndACookieIsNeverIndexed(t *testing.T) {
	var e Encoder
	head := &ResponseHead{Status: 200, Header: object.Field("Content-Security-Policy", strings.Repeat("self ", 400)), Extra: "Set-Cookie: a=1\r\n", Length: -1}
	e.AppendHeaders(nil, 1, head, true)
	if got, want := blockOf(t, e.AppendHeaders(nil, 3, head, true)), "\x88\xbe\x1f\x28\x03a=1"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAHeadIsRewrittenInTheClientsOrder(t *testing.T) {
	var out bytes.Buffer
	var head RequestHead
	e, d := hpack.NewEncoder(&out), new(Decoder)
	const want = "POST /a HTTP/1.1\r\nHost: h\r\nX-Forwarded-For: 1\r\nAccept: */*\r\nCookie: a=1; b=2\r\nTransfer-Encoding: chunked\r\n\r\n"
	for range 2 { // the second time, from the table
		block := encoded(e, &out, ":scheme", "https", ":path", "/a", ":method", "POST", "x-forwarded-for", "1", "cookie", "a=1", "host", "h", "accept", "*/*", "cookie", "b=2")
		if err := head.Decode(d, block, true); err != nil || string(head.Text) != want {
			t.Errorf("got %q, %v", head.Text, err)
		}
	}
}
