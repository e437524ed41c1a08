package fetchrpc

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func encodeTerms(t object.LookupOptions) *pb.Terms {
	if t == (object.LookupOptions{}) {
		return nil
	}
	m := &pb.Terms{
		Early: t.Early, Peek: t.OnlyIfCached, Refetch: t.Refetch, Alone: t.Alone, AnyVariant: t.AnyVariant, Displace: t.Displace,
		Fallback: t.Fallback, MaxTtlNanos: int64(t.MaxTTL),
	}
	if t.CapGrace {
		m.MaxGraceNanos = new(int64(t.MaxGrace))
	}
	return m
}

func decodeTerms(m *pb.Terms) object.LookupOptions {
	if m == nil {
		return object.LookupOptions{}
	}
	return object.LookupOptions{
		Early: m.Early, OnlyIfCached: m.Peek, Refetch: m.Refetch, Alone: m.Alone, AnyVariant: m.AnyVariant, Displace: m.Displace,
		Fallback: m.Fallback, MaxTTL: time.Duration(m.MaxTtlNanos), CapGrace: m.MaxGraceNanos != nil, MaxGrace: time.Duration(m.GetMaxGraceNanos()),
	}
}
