// Package builtin is the policy that the flags, sites and routes describe.
//
// A Plan matches a request to its Route (match.go). The hooks at the edge are in client.go, and
// those at the shield in backend.go. credentials.go judges cookies and other credentials.
package builtin

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// Settings are the operator's choices that have a flag.
type Settings struct {
	Rules      freshness.Rules
	StaleAfter time.Duration
	// IgnoreCookies and BypassCookies are names, in which * stands for any run of bytes.
	IgnoreCookies  []string
	BypassCookies  []string
	TrustedProxies []netip.Prefix
	// CredentialHeaders are the request fields that count as Authorization does.
	CredentialHeaders []string
	// HonorNoCache lets a client's no-cache or max-age force a validation.
	HonorNoCache bool
	// PassErrors treats an origin's 5xx like any response when no copy is usable.
	PassErrors bool
	// ErrorPage is the body of the error page and ErrorPageType its media type;
	// nil means the built-in one.
	ErrorPage     []byte
	ErrorPageType string
}

// Node is what the policy needs of the node that it runs on.
type Node struct {
	// OriginOf returns where a route's requests go. It, or its result, is nil if there is no such origin on this node.
	OriginOf  func(*Route) Origin
	Budget    *memory.Budget
	MaxObject int64
	Log       *slog.Logger
	// Mismatch is called for each request whose edge has other settings for its route.
	Mismatch func()
}

// Policy runs a plan. It is a policy.Client and a policy.Backend.
// Each hook finds the request's route anew, which costs less than keeping it.
type Policy struct {
	plan *Plan
	node Node
	// rules has one for each route, at the route's index.
	rules []rule
	// honors and edits are set if any route honors no-cache, or changes a reply's header. They spare most hits a match.
	honors, edits bool

	// The tiers' members of CDN-Loop. They are random, since two clusters in a row
	// are no loop, and may well name their nodes alike.
	edgeLoopID, shieldLoopID string

	// nextWarning is the object.Instant from which an untrusted proxy is logged again.
	nextWarning  atomic.Int64
	mismatchLine *logs.Limited
}

// rule is a route, with what has been prepared to run it.
type rule struct {
	*Route
	policy *Policy
	// origin is nil on a pure edge, and for the hosts of no site if the top level has no origin.
	origin         Origin
	ignore, bypass *cookieList
	// identifying are the fields that can say who is asking. authorizing are those of them that count as
	// Authorization does: not Cookie, and none that is in the key, since only a request with the same value gets that copy.
	identifying, authorizing fieldSet
	// guarded replaces ResponseHeaders for a response that is not for everyone to keep.
	guarded Edits
}

// New returns the policy of the plan.
func New(plan *Plan, node Node) *Policy {
	loopID := func() string { return fmt.Sprintf("coldframe; hop=%012x", rand.Uint64()>>16) }
	p := &Policy{
		plan: plan, node: node, edgeLoopID: loopID(), shieldLoopID: loopID(),
		mismatchLine: logs.NewLimited(node.Log, "not stored at the edge: the edge has another configuration for this route"),
	}
	p.nextWarning.Store(int64(object.Now()))
	for _, route := range plan.routes {
		s := &route.Settings
		r := rule{
			Route: route, policy: p, guarded: route.ResponseHeaders.withoutLifetimes(),
			ignore: newIgnoreList(s.IgnoreCookies, route.KeyCookies), bypass: newBypassList(s.BypassCookies, route.KeyCookies),
		}
		if r.identifying, r.authorizing = route.credentialFields(); node.OriginOf != nil {
			r.origin = node.OriginOf(route)
		}
		p.rules = append(p.rules, r)
		p.honors = p.honors || s.HonorNoCache
		p.edits = p.edits || len(r.ResponseHeaders.Remove) > 0 || r.vary != ""
	}
	return p
}

func (p *Policy) match(req *object.Request) *rule {
	return &p.rules[p.plan.Match(req.Host, req.Target).index]
}

// looped reports whether the request has been through the tier with the id before.
func looped(h object.Header, id string) bool {
	return strings.Contains(string(h), id) && h.Lists("CDN-Loop", id) // the search is far cheaper than reading the fields
}

func sayLoop(reply *object.Reply) {
	reply.Say(508, "Loop Detected", "this request has been here before: the origin leads back to the cache")
}
