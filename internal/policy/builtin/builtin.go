// Package builtin is the policy that the flags, sites and routes describe.
package builtin

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// Settings are the operator's choices that Builtin follows.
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

	// The rest are a route's: every request skips the cache; these fields and cookies are part of the key.
	pass                   bool
	keyHeaders, keyCookies []string
}

// Builtin is the policy that the flags describe. It is a Client and a Backend.
type Builtin struct {
	settings       Settings
	origin         Origin
	log            *slog.Logger
	ignore, bypass *cookieList
	// credentialFields are Authorization and the fields like it, less those in the key.
	credentialFields fieldSet
	// The tiers' members of CDN-Loop. They are random, since two clusters in a row
	// are no loop, and may well name their nodes alike.
	edgeMark, shieldMark string

	// nextWarning is the object.Instant from which an untrusted proxy is logged again.
	nextWarning *atomic.Int64
}

// New returns the policy. origin is nil on a node that is no shield.
func New(settings Settings, origin Origin, log *slog.Logger) *Builtin {
	mark := func() string { return fmt.Sprintf("coldframe; hop=%012x", rand.Uint64()>>16) }
	p := &Builtin{log: log, edgeMark: mark(), shieldMark: mark(), nextWarning: new(atomic.Int64)}
	p.nextWarning.Store(int64(object.Now()))
	return p.sibling(settings, origin)
}

// sibling returns a policy for another route of the same node.
func (p *Builtin) sibling(settings Settings, origin Origin) *Builtin {
	if settings.ErrorPage == nil {
		settings.ErrorPage, settings.ErrorPageType = errorPage, "text/html; charset=utf-8"
	}
	s := *p
	s.settings, s.origin = settings, origin
	s.ignore, s.bypass = newIgnoreList(settings.IgnoreCookies, settings.keyCookies), newBypassList(settings.BypassCookies, settings.keyCookies)
	s.credentialFields = settings.credentialFields()
	return &s
}

// Accepts implements policy.Client.
func (p *Builtin) Accepts(req *object.Request, c *object.Copy, now object.Instant) bool {
	// A guess can be wrong, and a reload is how a person says so.
	if !p.settings.HonorNoCache && !c.Guessed {
		return true
	}
	limit, limited := freshness.MaxAge(req.Header)
	return !limited || c.Life.Age(now) < limit
}

// Hit implements policy.Client. This policy makes no only-if-cached lookups.
func (*Builtin) Hit(*object.Request, object.Response, *object.Reply) policy.Step {
	return policy.Proceed
}

// Miss implements policy.Client. Only a shield with another policy can lead here.
func (*Builtin) Miss(req *object.Request, _ object.MissReason, _ *object.Reply) policy.Step {
	req.Pass = true
	return policy.Again
}

// Deliver implements policy.Client.
func (*Builtin) Deliver(req *object.Request, _ object.Response, _ *object.Reply) (policy.Step, policy.Finish) {
	return policy.Proceed, conditions(req)
}

// conditions leaves to the edge the range and preconditions that the origin has not seen.
func conditions(req *object.Request) policy.Finish {
	if req.Conditional && !req.Pass {
		return policy.Finish{Conditions: req.Header, Ranged: req.Method == "GET"}
	}
	return policy.Finish{}
}

// Suspend implements policy.Client.
func (*Builtin) Suspend(*object.Request) {}

// End implements policy.Client.
func (*Builtin) End(*object.Request) {}

// looped reports whether the request has been through the tier with the mark before.
func looped(h object.Header, mark string) bool {
	for member := range h.List("CDN-Loop") {
		if member == mark {
			return true
		}
	}
	return false
}

func sayLoop(reply *object.Reply) {
	reply.Say(508, "Loop Detected", "this request has been here before: the origin leads back to the cache")
}

// Origin is where the built-in policy sends requests.
type Origin interface {
	Do(ctx context.Context, req *object.Request) (*origin.Response, error)
	Sick() bool
}
