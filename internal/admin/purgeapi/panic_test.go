package purgeapi

import (
	"context"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// gRPC runs a call in a goroutine of its own, which net/http does not guard.
func TestAPanicCostsOneCall(t *testing.T) {
	var calls atomic.Int32
	c := &cluster{during: func(context.Context) {
		if calls.Add(1) == 1 {
			panic("a bug")
		}
	}}
	client := pb.NewInvalidationServiceClient(dial(t, c, "127.0.0.1:1"))
	for _, want := range []codes.Code{codes.Internal, codes.OK} {
		if _, err := client.Invalidate(t.Context(), &pb.InvalidateRequest{All: true}); status.Code(err) != want {
			t.Errorf("%v, want %v", err, want)
		}
	}
}
