package server

import "testing"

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
