package origin

import (
	"bufio"
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
)

// FuzzResponse shows that if both we and net/http can read a response, we agree on its status, body and end.
func FuzzResponse(f *testing.F) {
	for _, tt := range replies {
		f.Add(tt.reply[:min(len(tt.reply), 200)] + "next")
	}
	f.Fuzz(func(t *testing.T, input string) {
		ours, theirs := bufio.NewReader(strings.NewReader(input)), bufio.NewReader(strings.NewReader(input))
		raw, err := http1.ReadHead(ours, maxHead, checkStatusLine, nil)
		if err != nil {
			return
		}
		head, err := parseResponse(string(raw), request("GET"))
		if err != nil {
			return
		}
		got, err := io.ReadAll(http1.NewBodyReader(ours, head.framing))
		if err != nil {
			return
		}
		resp, err := http.ReadResponse(theirs, nil)
		if err != nil {
			return
		}
		defer resp.Body.Close()
		for name := range resp.Header {
			if strings.Contains(name, " ") {
				return // RFC 9112 has a proxy mend "Name : value", and net/http does not
			}
		}
		want, err := io.ReadAll(resp.Body)
		ourRest, _ := io.ReadAll(ours)
		theirRest, _ := io.ReadAll(theirs)
		if err != nil || head.Status != resp.StatusCode || !bytes.Equal(got, want) || !bytes.Equal(ourRest, theirRest) {
			t.Fatalf("we read %d %q before %q; net/http %d %q before %q, %v", head.Status, got, ourRest, resp.StatusCode, want, theirRest, err)
		}
	})
}
