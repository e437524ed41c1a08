package accesslog

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func sample(text string) *Record {
	r := &Record{Node: "edge"}
	r.take(&object.Request{
		Method: "GET", Host: "Shop.test:8080", Target: "/api/cart?q=" + text, Header: "X-Forwarded-For: unknown, 192.0.2.7\r\ntraceparent: 00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01\r\n" +
			object.Field("User-Agent", text) + object.Field("Referer", text) + object.Field("X-Request-Id", text),
		Arrival: object.Arrival{Protocol: "1.1", Client: netip.MustParseAddr("10.0.0.1")},
	})
	reply := &object.Reply{Outcome: "stale_on_error", Extra: []byte("Cache-Status: edge; hit\r\n")}
	r.end(&Ending{Reply: reply, Status: 404, Bytes: 7, Took: 250 * time.Millisecond, Cut: errors.New(text)})
	r.Notes = []string{r.keep(text), ""}
	return r
}

// The encoder is written by hand, so this holds it to what encoding/json reads.
func FuzzARecordIsOneLineThatReadsBack(f *testing.F) {
	f.Add("plain")
	f.Add("\"},{\\\x00\xff\u2028é\r\nCookie: a")
	f.Fuzz(func(t *testing.T, text string) {
		r := sample(text)
		line := r.AppendJSON(nil)
		var got Record
		if err := json.Unmarshal(line, &got); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		want := *r
		if want.Time, want.text = want.Time.Truncate(time.Millisecond), nil; !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
		for _, line := range [][]byte{line, r.AppendCombined(nil)} {
			if bytes.IndexByte(line, '\n') != len(line)-1 {
				t.Errorf("%q is not one line", line)
			}
		}
	})
}
