package cluster

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"net"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func settings(t *testing.T, ids ...byte) *tls.Config {
	t.Helper()
	k, err := newKeyring(secrets(ids...))
	if err != nil {
		t.Fatal(err)
	}
	return k.mutualTLS()
}

func secrets(ids ...byte) (all [][]byte) {
	for _, id := range ids {
		all = append(all, bytes.Repeat([]byte{id}, 32))
	}
	return all
}

func TestBothEndsOfACallMustKnowTheSecret(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := newServer(settings(t, 1, 3))
	go func() { _ = server.Serve(l) }()
	defer server.Stop()

	anonymous, borrower := settings(t, 1), settings(t, 1)
	anonymous.GetClientCertificate = nil
	borrower.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		ours, _ := certify(secrets(1)[0])
		other, err := certify(secrets(2)[0])
		ours.PrivateKey = other.PrivateKey
		return &ours, err
	}
	for name, tc := range map[string]struct {
		client *tls.Config
		ok     bool
	}{
		"the same secret":               {settings(t, 1), true},
		"no TLS":                        {nil, false},
		"no certificate":                {anonymous, false},
		"a client of another cluster":   {settings(t, 2, 1), false},
		"a secret that it accepts":      {settings(t, 3, 1), true},
		"a certificate without its key": {borrower, false},
		"a server of another cluster":   {settings(t, 3), false},
	} {
		conn := dial(l.Addr().String(), tc.client)
		// The server has no services, and says so only to those that it lets in.
		if _, err := pb.NewPeerServiceClient(conn).Sync(t.Context(), &pb.SyncRequest{}); (status.Code(err) == codes.Unimplemented) != tc.ok {
			t.Errorf("%s: %v", name, err)
		}
		conn.Close()
	}
}

func TestSecretsChangeWhileTheyAreInUse(t *testing.T) {
	k, err := newKeyring(secrets(1))
	if err != nil {
		t.Fatal(err)
	}
	running := k.mutualTLS()
	for _, ids := range [][]byte{{1, 2}, {2, 1}, {2}, {3, 4, 5, 2}, {5, 5, 3}, {6}} {
		before := k.gossip.GetKeys()
		snapshot := slices.Clone(before)
		if err := k.set(secrets(ids...)); err != nil {
			t.Fatal(err)
		}
		if !slices.EqualFunc(before, snapshot, bytes.Equal) {
			t.Errorf("%v: the keys have changed under a reader", ids)
		}
		own, _ := running.GetCertificate(nil)
		for id := range byte(7) {
			key := derive(secrets(id)[0], "gossip")
			certificate, _ := certify(secrets(id)[0])
			byGossip := slices.ContainsFunc(k.gossip.GetKeys(), func(k []byte) bool { return bytes.Equal(k, key) })
			byTLS := running.VerifyConnection(tls.ConnectionState{PeerCertificates: []*x509.Certificate{certificate.Leaf}}) == nil
			if want := slices.Contains(ids, id); byGossip != want || byTLS != want {
				t.Errorf("%v: gossip accepts %d: %t; TLS: %t", ids, id, byGossip, byTLS)
			}
			if want := id == ids[0]; bytes.Equal(k.gossip.GetPrimaryKey(), key) != want || own.Leaf.Equal(certificate.Leaf) != want {
				t.Errorf("%v: wrong about using %d", ids, id)
			}
		}
	}
}
