package purgeapi

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// dial connects to an admin address on loopback, which takes its callers to be at from.
func dial(t *testing.T, c *cluster, from string) *grpc.ClientConn {
	h := newAPI(c, access).Admin(http.NotFoundHandler())
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.RemoteAddr = from
		h.ServeHTTP(w, r)
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	t.Cleanup(server.Close)
	conn, err := grpc.NewClient(server.Listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestRPC(t *testing.T) {
	c := &cluster{result: purge.Result{Copies: 2, Partial: true, Confirmed: []string{"a"}, Unconfirmed: []string{"b"}}}
	client := pb.NewInvalidationServiceClient(dial(t, c, "192.0.2.1:1"))
	ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer purge")
	want := &pb.InvalidateResponse{Id: c.result.ID.String(), Copies: 2, Partial: true, Confirmed: []string{"a"}, Unconfirmed: []string{"b"}}
	for rule, request := range map[string]*pb.InvalidateRequest{
		"url a.com/x":     {Urls: []string{"https://a.com/x"}},
		"tags a":          {Tags: []string{"a"}},
		"ban req.url ~ a": {Ban: "req.url ~ a"},
		"soft 5s all":     {All: true, Soft: true, GraceSeconds: 5},
	} {
		got, err := client.Invalidate(ctx, request)
		if rules, by := c.take(); !proto.Equal(got, want) || rules != rule || by != "192.0.2.1 by token" {
			t.Errorf("%s: %v, %v; invalidated %q by %q", rule, got, err, rules, by)
		}
	}
}

func TestRPCFailures(t *testing.T) {
	const near = "127.0.0.1:1"
	later := &pb.InvalidateRequest{All: true}
	later.ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
	for _, tt := range []struct {
		from    string
		request *pb.InvalidateRequest
		code    codes.Code
		cause   string
	}{
		{"192.0.2.1:1", &pb.InvalidateRequest{All: true}, codes.PermissionDenied, "--purge-token-file"},
		{near, &pb.InvalidateRequest{}, codes.InvalidArgument, "exactly one of"},
		{near, &pb.InvalidateRequest{Ban: "req.url ~ ("}, codes.InvalidArgument, "bad pattern"},
		{near, later, codes.InvalidArgument, "does not know"},
		{near, &pb.InvalidateRequest{Ban: strings.Repeat("a", maxBody)}, codes.ResourceExhausted, "larger than max"},
		{near, &pb.InvalidateRequest{All: true}, codes.Unavailable, "no shield"},
	} {
		c := &cluster{err: errors.New("no shield")}
		_, err := pb.NewInvalidationServiceClient(dial(t, c, tt.from)).Invalidate(t.Context(), tt.request)
		if rules, _ := c.take(); status.Code(err) != tt.code || !strings.Contains(err.Error(), tt.cause) || (rules != "") != (tt.code == codes.Unavailable) {
			t.Errorf("%v, want %v and %q; invalidated %q", err, tt.code, tt.cause, rules)
		}
	}
}

func TestReflection(t *testing.T) {
	stream, err := reflectionpb.NewServerReflectionClient(dial(t, new(cluster), "127.0.0.1:1")).ServerReflectionInfo(t.Context())
	if err == nil {
		err = stream.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}})
	}
	if err != nil {
		t.Fatal(err)
	}
	if listed, err := stream.Recv(); !strings.Contains(listed.String(), "coldframe.v1.InvalidationService") {
		t.Error(listed, err)
	}
}
