package main

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"testing"
)

// startHTTP2 returns the address of a server with the run's certificate.
func startHTTP2(t *testing.T, handler http.Handler) string {
	t.Helper()
	certificate, err := tls.X509KeyPair(certificatePEM, keyPEM)
	if err != nil {
		t.Fatal(err)
	}
	s := httptest.NewUnstartedServer(handler)
	s.EnableHTTP2, s.TLS = true, &tls.Config{Certificates: []tls.Certificate{certificate}}
	s.StartTLS()
	t.Cleanup(s.Close)
	return s.Listener.Addr().String()
}

func TestASessionResumesOnlyWithATicketThatTheServerKnows(t *testing.T) {
	o := &origin{body: []byte("the body")}
	in := &instance{origin: o, addr: startHTTP2(t, o), otherEdge: startHTTP2(t, o)}
	for kind, want := range map[handshake]bool{fullHandshake: false, resumed: true, resumedElsewhere: false} {
		in.workload = workload{connections: 1, handshake: kind}
		tickets, err := in.takeTickets(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		for range 2 { // the second must not use a ticket from the first
			if got, err := in.connectOnce(t.Context(), in.addr, &tickets[0]); err != nil || got != want {
				t.Errorf("handshake %d: resumed %t, %v; want %t", kind, got, err, want)
			}
		}
	}
}

func TestTheWrongKindOfHandshakeFailsTheRound(t *testing.T) {
	wantError(t, fullHandshake.check(sample{requests: 100}), "")
	wantError(t, fullHandshake.check(sample{requests: 100, resumed: 1}), "1 of 100")
	wantError(t, resumed.check(sample{requests: 100, resumed: 100}), "")
	wantError(t, resumedElsewhere.check(sample{requests: 100, resumed: 99}), "99 of 100")
}
