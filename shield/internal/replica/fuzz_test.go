package replica

import (
	"context"
	"io"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// replay is a sender whose frames are fixed.
type replay struct {
	grpc.ServerStream
	ctx    context.Context
	frames [][]byte
}

func (r *replay) Context() context.Context       { return r.ctx }
func (*replay) Send(*pb.ReplicateResponse) error { return nil }

func (r *replay) Recv() (*pb.ReplicateRequest, error) {
	if len(r.frames) == 0 {
		return nil, io.EOF
	}
	frame := new(pb.ReplicateRequest)
	err := proto.Unmarshal(r.frames[0], frame)
	r.frames = r.frames[1:]
	return frame, err
}

// FuzzReplicate shows that no exchange panics, leaves a charge behind, or stores a body of another length than its head gives.
func FuzzReplicate(f *testing.F) {
	c := page(key, "body")
	slot, from := encodeSlot(store.SlotOf(c)), &pb.Contact{Name: "shield1", Boot: 2}
	offer := &pb.Batch{From: from, Offers: []*pb.Offer{{Slot: slot, Id: c.ID[:], Size: 1000}}}
	whole, head := fetchrpc.EncodeCopy(c, object.Now()), fetchrpc.EncodeCopy(c, object.Now())
	head.Unchanged = true
	marshal := func(m *pb.ReplicateRequest) []byte { return must(proto.Marshal(m)) }
	for _, batch := range []*pb.Batch{offer, {From: from, Retirements: []*pb.Retirement{{Slot: slot}}, RetirementsLost: true, Reunited: true}} {
		f.Add(marshal(&pb.ReplicateRequest{Batch: batch}), marshal(&pb.ReplicateRequest{Replica: &pb.Replica{Response: whole}}),
			marshal(&pb.ReplicateRequest{Piece: &pb.Piece{Data: c.Body.Bytes(), Last: true}}), marshal(&pb.ReplicateRequest{Replica: &pb.Replica{Response: head}}))
	}
	// A head that gives the body another length.
	head.Length++
	f.Add(marshal(&pb.ReplicateRequest{Batch: offer}), marshal(&pb.ReplicateRequest{Replica: &pb.Replica{Response: whole}}),
		marshal(&pb.ReplicateRequest{Piece: &pb.Piece{Data: c.Body.Bytes(), Last: true}}), marshal(&pb.ReplicateRequest{Replica: &pb.Replica{Response: head}}))

	f.Fuzz(func(t *testing.T, batch, second, third, fourth []byte) {
		s := newLoner(1 << 20)
		defer s.Close()
		_ = s.Replicate(&replay{ctx: t.Context(), frames: [][]byte{batch, second, third, fourth}}) // it may well refuse
		for use := range memory.Uses {
			if left := s.cache.Budget.Used(use); left != 0 {
				t.Errorf("%d bytes are still charged as %s", left, use)
			}
		}
		for _, key := range s.store.Hottest(func(object.Key) bool { return true }) {
			for _, slot := range s.store.Slots(key) {
				if stored, found := s.store.At(slot); found && stored.Length != stored.Body.Len() {
					t.Errorf("a body of %d bytes is stored with the length %d", stored.Body.Len(), stored.Length)
				}
			}
		}
	})
}
