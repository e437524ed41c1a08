package server

import (
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// onSite checks that each of these leaves no charge, and releases its policy.
func TestEveryWayToEndARequestReleasesIt(t *testing.T) {
	onSecureSite(t, 0, func(_ *testing.T, s *site) {
		for _, target := range []string{"/hit", "/miss", "/stream", "/cut", "/shed", "/bug", "/panic", "/wait"} {
			s.visit("").secured().say(getOf(target)).Close()
			s.speakHTTP2(wideWindow).get(target)
		}
		const malformed = "POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\nzz\r\n"
		s.visit("").secured().say(malformed).expect(400, "chunks")
	})
}

// While a request waits, the next one is read into the buffer that it was parsed in.
func TestASlowReaderIsChargedForItsOwnRequest(t *testing.T) {
	charged := func(next string) (bytes int64) {
		onSite(t, 0, func(_ *testing.T, s *site) {
			v := s.visit("GET /wait HTTP/1.1\r\nHost: h\r\n" + strings.Repeat("A: b\r\n", 500) + "\r\n").say(next)
			time.Sleep(2 * watchInterval)
			close(s.release)
			time.Sleep(2 * promptTimeout)
			bytes = s.budget.Used(memory.Connections)
			v.Close()
		})
		return bytes
	}
	if alone, followed := charged(""), charged(getOf("/"+strings.Repeat("a", 3000))); alone != followed {
		t.Errorf("%d bytes are charged, or %d if another request follows", alone, followed)
	}
}
