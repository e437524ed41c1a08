package main

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"
)

// A handshake is how a workload's connections begin, if each request has a new one.
type handshake int

const (
	keptConnections handshake = iota
	fullHandshake
	resumed
	resumedElsewhere // with a ticket from another edge
)

// A ticket is a session cache that always offers the same session, or none. As a
// browser's does, it makes the client ask for new tickets, which are work for the server.
type ticket struct {
	session *tls.ClientSessionState
	taking  bool
}

func (t *ticket) Get(string) (*tls.ClientSessionState, bool) { return t.session, t.session != nil }

func (t *ticket) Put(_ string, session *tls.ClientSessionState) {
	if t.taking {
		t.session = session
	}
}

// connectOnce makes one request on a new connection, and reports whether its session was resumed.
func (in *instance) connectOnce(ctx context.Context, addr string, t *ticket) (bool, error) {
	config := sameTLS()
	// Go on both sides would choose a post-quantum exchange, which the peers' OpenSSL may lack.
	config.CurvePreferences = []tls.CurveID{tls.X25519}
	config.ClientSessionCache = t
	c, err := dialHTTP2(ctx, addr, config)
	if err != nil {
		return false, err
	}
	defer c.Close()
	_, err = c.ask(1, each(query{path: "/" + in.workload.name, body: in.origin.body}))
	return c.ConnectionState().DidResume, err
}

// takeTickets returns one for each client, from the edge that issues them. For full handshakes they are empty.
func (in *instance) takeTickets(ctx context.Context) ([]ticket, error) {
	issuer := in.addr
	if in.workload.handshake == resumedElsewhere {
		issuer = in.otherEdge
	}
	tickets := make([]ticket, in.workload.connections)
	for i := range tickets {
		t := &tickets[i]
		t.taking = in.workload.handshake != fullHandshake
		if _, err := in.connectOnce(ctx, issuer, t); err != nil {
			return nil, within("taking a ticket", err)
		}
		t.taking = false
	}
	return tickets, nil
}

// handshakeRound checks every body, that each was a hit, and how many sessions were resumed.
func (in *instance) handshakeRound(ctx context.Context, d time.Duration) (sample, error) {
	tickets, err := in.takeTickets(ctx)
	if err != nil {
		return sample{}, err
	}
	// The copy is for the site's name, unlike that which start has asked for.
	if _, err := in.connectOnce(ctx, in.addr, new(ticket)); err != nil {
		return sample{}, err
	}
	fetches := in.origin.fetches.Load()
	var resumptions atomic.Int64
	s, err := in.drive(d, func(client int, end time.Time) (times []time.Duration, _ error) {
		for began := time.Now(); began.Before(end); began = time.Now() {
			didResume, err := in.connectOnce(ctx, in.addr, &tickets[client])
			if err != nil {
				return nil, err
			}
			if times = append(times, time.Since(began)); didResume {
				resumptions.Add(1)
			}
		}
		return times, nil
	})
	if err != nil {
		return s, err
	}
	if n := in.origin.fetches.Load() - fetches; n > 0 {
		return s, fmt.Errorf("not every request was a hit: %d reached the origin", n)
	}
	s.resumed = resumptions.Load()
	if in.server.program == baselineProgram {
		return s, nil // an older build may be unable to resume; the report has its share
	}
	return s, in.workload.handshake.check(s)
}

func (h handshake) check(s sample) error {
	want := s.requests
	if h == fullHandshake {
		want = 0
	}
	if s.resumed != want {
		return fmt.Errorf("%d of %d sessions were resumed, want %d", s.resumed, s.requests, want)
	}
	return nil
}

// startOtherPeer starts a second copy of a peer, to issue tickets. Like coldframe's second node it is idle in the rounds, and its CPU time counts.
func (in *instance) startOtherPeer(ctx context.Context) error {
	other := &instance{benchmark: in.benchmark, server: in.server, workload: in.workload, origin: in.origin, binary: in.binary}
	err := other.listen(ctx)
	in.processes, in.otherEdge = append(in.processes, other.processes...), other.addr
	return err
}

// ticketKey is shared by the peers of a run. Both take 48 bytes for AES-128.
var ticketKey = func() []byte {
	key := make([]byte, 48)
	rand.Read(key)
	return key
}()

// writeTicketKeys returns the path of a file with the keys, or nothing if the peer is to make up its own.
func (in *instance) writeTicketKeys(keys []byte) (string, error) {
	if in.workload.handshake != resumedElsewhere {
		return "", nil
	}
	path := filepath.Join(in.dir, "ticket.keys")
	return path, os.WriteFile(path, keys, 0o600)
}
