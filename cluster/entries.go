package cluster

import (
	"errors"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func encodeRule(r *purge.Rule) *pb.Rule {
	m := &pb.Rule{All: r.Kind == purge.KindAll, Soft: r.Soft, GraceNanos: int64(r.Grace)}
	if s := r.Rearm; s != nil {
		m.Rearm = &pb.Spans{TtlNanos: int64(s.TTL), GraceNanos: int64(s.Grace), KeepNanos: int64(s.Keep)}
	}
	if v := r.Retired; v != nil {
		m.Retired = &pb.VariantHashes{Scope: v.Scope, Vary: v.Vary, Selector: v.Selector}
	}
	for name := range r.SentNames() {
		switch r.Kind {
		case purge.KindURL:
			m.Keys = append(m.Keys, []byte(name))
		case purge.KindTags:
			m.Tags = append(m.Tags, []byte(name))
		default: // a ban's tags follow from its conditions
		}
	}
	for _, c := range r.Conditions() {
		m.Conditions = append(m.Conditions, &pb.Condition{Field: c.Field, Operator: c.Operator, Value: []byte(c.Value)})
	}
	return m
}

func decodeRule(m *pb.Rule) (r purge.Rule, err error) {
	switch v := m.GetRetired(); {
	case v != nil:
		r, err = purge.Retirement(purge.Variant{Scope: v.Scope, Vary: v.Vary, Selector: v.Selector}, texts(m.Keys)...)
	case len(m.GetKeys()) > 0:
		r, err = purge.Keys(texts(m.Keys)...)
	case len(m.GetTags()) > 0:
		r, err = purge.Tags(texts(m.Tags)...)
	case m.GetAll():
		r = purge.All()
	case len(m.GetConditions()) > 0:
		r.Kind = purge.KindBan
	default:
		err = errors.New("the rule names nothing")
	}
	if err == nil && len(m.Conditions) > 0 {
		var conditions []purge.Condition
		for _, c := range m.Conditions {
			conditions = append(conditions, purge.Condition{Field: c.Field, Operator: c.Operator, Value: string(c.Value)})
		}
		r, err = r.Where(conditions...)
	}
	r.Soft, r.Grace = m.GetSoft(), time.Duration(m.GetGraceNanos())
	if s := m.GetRearm(); s != nil {
		r.Rearm = &object.Spans{TTL: time.Duration(s.TtlNanos), Grace: time.Duration(s.GraceNanos), Keep: time.Duration(s.KeepNanos)}
	}
	return r, err
}

func texts(list [][]byte) []string {
	all := make([]string, len(list))
	for i, b := range list {
		all[i] = string(b)
	}
	return all
}

func encodeEntry(e *purge.Entry) *pb.Entry {
	return &pb.Entry{Recorder: e.ID.Recorder, Sequence: e.ID.Sequence, Rule: encodeRule(&e.Rule)}
}

// apply applies an entry from a peer. It reports false if an earlier one is missing.
func (c *Cluster) apply(m *pb.Entry) (purge.Count, bool) {
	id := purge.ID{Recorder: m.GetRecorder(), Sequence: m.GetSequence()}
	return c.purges.Apply(id, func() purge.Rule {
		r, err := decodeRule(m.Rule)
		if err != nil {
			// It is from a newer version. Purging too much is safe, and too little is not.
			c.log.Error("cannot read an invalidation, and so applies it to everything", "id", id, "cause", err)
			r = purge.All()
			r.Soft = m.Rule.GetSoft()
		}
		return r
	})
}

func encodeResult(r *purge.Result) *pb.Outcome {
	return &pb.Outcome{
		Recorder: r.ID.Recorder, Sequence: r.ID.Sequence, Copies: uint64(r.Copies), Partial: r.Partial,
		Confirmed: r.Confirmed, Unconfirmed: r.Unconfirmed,
	}
}

func decodeResult(m *pb.Outcome) purge.Result {
	return purge.Result{
		ID: purge.ID{Recorder: m.Recorder, Sequence: m.Sequence}, Copies: int(m.Copies), Partial: m.Partial,
		Confirmed: m.Confirmed, Unconfirmed: m.Unconfirmed,
	}
}
