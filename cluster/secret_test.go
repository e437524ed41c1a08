package cluster

import (
	"bytes"
	"crypto/tls"
	"log/slog"
	"net"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func settings(t *testing.T, secret byte) *tls.Config {
	t.Helper()
	config, err := mutualTLS(bytes.Repeat([]byte{secret}, 32))
	if err != nil {
		t.Fatal(err)
	}
	return config
}

func TestBothEndsOfACallMustKnowTheSecret(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := newServer(settings(t, 1), slog.New(slog.DiscardHandler))
	go func() { _ = server.Serve(l) }()
	defer server.Stop()

	anonymous, impostor, wary := settings(t, 1), settings(t, 2), settings(t, 1)
	anonymous.Certificates = nil
	impostor.RootCAs, wary.RootCAs = wary.RootCAs, impostor.RootCAs
	for name, tc := range map[string]struct {
		client *tls.Config
		ok     bool
	}{
		"the same secret":             {settings(t, 1), true},
		"no TLS":                      {nil, false},
		"no certificate":              {anonymous, false},
		"a client of another cluster": {impostor, false},
		"a server of another cluster": {wary, false},
	} {
		conn := dial(l.Addr().String(), tc.client)
		// The server has no services, and says so only to those that it lets in.
		if _, err := pb.NewPeerServiceClient(conn).Sync(t.Context(), &pb.SyncRequest{}); (status.Code(err) == codes.Unimplemented) != tc.ok {
			t.Errorf("%s: %v", name, err)
		}
		conn.Close()
	}
}
