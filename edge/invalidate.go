package edge

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

// invalidate tells the cluster what an unsafe request has changed. The response
// waits for that, so that its client finds the change on whichever edge it asks next.
func (e *Edge) invalidate(ctx context.Context, req *object.Request, resp *object.Response) {
	tell := func(rule purge.Rule) {
		// A failure is logged there, and is no reason to withhold the origin's response.
		_, _ = e.cluster.Invalidate(ctx, rule, req.Client.String()+" by "+req.Method)
	}
	if resp.Displaced {
		if rule, err := purge.Keys(string(req.Key)); err == nil {
			tell(rule)
		}
	}
	if rule, asked := purge.Groups(req.Key, resp.Copy.Header); asked {
		tell(rule)
	}
}
