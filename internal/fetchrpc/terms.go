package fetchrpc

import (
	"net/netip"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func encodeTerms(t object.Terms) *pb.Terms {
	if t == (object.Terms{}) {
		return nil
	}
	m := &pb.Terms{
		Early: t.Early, Peek: t.Peek, Refetch: t.Refetch, Alone: t.Alone, AnyVariant: t.AnyVariant, Displace: t.Displace,
		Fallback: t.Fallback, MaxTtlNanos: int64(t.MaxTTL),
	}
	if t.CapGrace {
		m.MaxGraceNanos = new(int64(t.MaxGrace))
	}
	return m
}

func decodeTerms(m *pb.Terms) object.Terms {
	if m == nil {
		return object.Terms{}
	}
	return object.Terms{
		Early: m.Early, Peek: m.Peek, Refetch: m.Refetch, Alone: m.Alone, AnyVariant: m.AnyVariant, Displace: m.Displace,
		Fallback: m.Fallback, MaxTTL: time.Duration(m.MaxTtlNanos), CapGrace: m.MaxGraceNanos != nil, MaxGrace: time.Duration(m.GetMaxGraceNanos()),
	}
}

func encodeBrief(b *object.Brief) *pb.Brief {
	if b == nil {
		return nil
	}
	m := &pb.Brief{
		Backend: []byte(b.Backend), Remote: b.Socket.Remote.String(), Local: b.Socket.Local.String(), Identity: []byte(b.Identity),
		Pipe: b.Pipe, Buffered: b.Buffered, After: pb.Absence(b.After),
	}
	if b.Socket.Source.IsValid() {
		m.Source, m.Destination = b.Socket.Source.String(), b.Socket.Destination.String()
	}
	return m
}

func decodeBrief(m *pb.Brief) *object.Brief {
	if m == nil {
		return nil
	}
	b := &object.Brief{
		Backend: string(m.Backend), Identity: string(m.Identity), Pipe: m.Pipe, Buffered: m.Buffered, After: object.Absence(m.After),
	}
	// What is no address stays none.
	b.Socket.Remote, _ = netip.ParseAddrPort(m.Remote)
	b.Socket.Local, _ = netip.ParseAddrPort(m.Local)
	if m.Source != "" {
		b.Socket.Source, _ = netip.ParseAddrPort(m.Source)
		b.Socket.Destination, _ = netip.ParseAddrPort(m.Destination)
	}
	return b
}
