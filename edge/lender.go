package edge

import (
	"context"

	"github.com/cespare/xxhash/v2"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// lender is the edge as an object.Lender.
type lender Edge

// Lend implements object.Lender. If the store recalls the body, it resumes as any other does.
func (l *lender) Lend(ctx context.Context, from object.Source, rest []byte) object.Body {
	c, req := from.Copy, from.Request
	offset := cap(c.Body) - cap(rest)
	if offset < 0 || offset >= len(c.Body) || &c.Body[offset] != &rest[0] {
		return nil // the policy has put another body in its place
	}
	body := l.store.Lend(c, int64(offset))
	if canResume(req, c) && !req.Pass {
		digest := xxhash.New()
		_, _ = digest.Write(c.Body[:offset]) // cannot fail
		body = &resumable{
			Body: body, ctx: ctx, edge: (*Edge)(l), req: req.Clone(), head: &object.Copy{Head: c.Head, Length: c.Length},
			offset: int64(offset), digest: digest,
		}
	}
	return &section{Body: body, left: int64(len(rest))}
}
