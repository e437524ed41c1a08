package purgeapi

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/coldframe-cache/coldframe/internal/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// byKey is the context key of who makes a call.
type byKey struct{}

func isRPC(r *http.Request) bool {
	return r.ProtoMajor == 2 && r.Method == http.MethodPost && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc")
}

// newRPC returns the handler of gRPC calls. Its server has no listener, so nothing needs to stop it.
func (a *API) newRPC() http.Handler {
	server := grpc.NewServer(grpc.MaxRecvMsgSize(maxBody), grpc.UnaryInterceptor(panics.Unary), grpc.StreamInterceptor(panics.Stream))
	pb.RegisterInvalidationServiceServer(server, &service{api: a})
	reflection.Register(server)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Not in an interceptor: under net/http, gRPC buffers all that a caller sends, without flow control.
		by, err := a.access.onAdmin(r, fieldsOf(r))
		if err != nil {
			w.Header().Set("Content-Type", "application/grpc")
			w.Header().Set("Grpc-Status", strconv.Itoa(int(codes.PermissionDenied)))
			w.Header().Set("Grpc-Message", a.refuse(http.StatusForbidden, by, err).reply.Error)
			return
		}
		r = r.WithContext(context.WithValue(r.Context(), byKey{}, by))
		r.Body = http.MaxBytesReader(w, r.Body, 2*maxBody)
		server.ServeHTTP(w, r)
	})
}

type service struct {
	pb.UnimplementedInvalidationServiceServer
	api *API
}

func (s *service) Invalidate(ctx context.Context, in *pb.InvalidateRequest) (*pb.InvalidateResponse, error) {
	// A field from a later version may have been meant to narrow the invalidation.
	if len(in.ProtoReflect().GetUnknown()) > 0 {
		return nil, status.Error(codes.InvalidArgument, "the request has a field that this node does not know")
	}
	q := Request{URLs: in.GetUrls(), Tags: in.GetTags(), Ban: in.GetBan(), All: in.GetAll(), Soft: in.GetSoft(), GraceSeconds: in.GetGraceSeconds()}
	by, _ := ctx.Value(byKey{}).(string)
	a := s.api.invalidate(ctx, by, int64(proto.Size(in)), q.Rule)
	switch a.status {
	case http.StatusBadRequest:
		return nil, status.Error(codes.InvalidArgument, a.reply.Error)
	case http.StatusServiceUnavailable:
		return nil, status.Error(codes.Unavailable, a.reply.Error)
	}
	r := a.reply.Receipt
	return &pb.InvalidateResponse{Id: r.ID, Copies: uint64(r.Copies), Partial: r.Partial, Confirmed: r.Confirmed, Unconfirmed: r.Unconfirmed}, nil
}
