package edge

import (
	"context"
	"syscall"

	"github.com/cespare/xxhash/v2"

	"github.com/coldframe-cache/coldframe/internal/http/coding"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// lender is the edge as an object.Lender.
type lender Edge

// Lend implements object.Lender. If the store recalls the body, it resumes as any other does.
func (l *lender) Lend(ctx context.Context, from object.Source, rest []byte) object.Stream {
	c, req := from.Copy, from.Request
	offset, ok := offsetIn(c.Body, rest)
	if !ok {
		return nil
	}
	body := l.store.Lend(c, int64(offset))
	if canResume(req, c) && !req.Pass {
		digest := xxhash.New()
		_, _ = digest.Write(c.Body[:offset]) // cannot fail
		body = &resumable{
			Stream: body, ctx: ctx, edge: (*Edge)(l), req: req.Clone(), head: &object.Copy{Head: c.Head, Length: c.Length, ID: c.ID},
			offset: int64(offset), digest: digest, recipe: coding.RecipeOf(c.Body),
		}
	}
	return &section{Stream: body, left: int64(len(rest))}
}

// Twin implements object.Lender.
func (l *lender) Twin(from object.Source, part []byte) (syscall.RawConn, int) {
	offset, ok := offsetIn(from.Copy.Body, part)
	if !ok {
		return nil, 0
	}
	return l.store.Twin(from.Copy, object.Now()), offset
}

// offsetIn returns where part begins in body. It is not there if the policy has put another body in its place.
func offsetIn(body, part []byte) (offset int, ok bool) {
	offset = cap(body) - cap(part)
	return offset, offset >= 0 && offset+len(part) <= len(body) && &body[offset] == &part[0]
}
