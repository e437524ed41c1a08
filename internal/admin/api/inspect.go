package api

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/admin/purgeapi"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// maxEdges is how many silent edges an inspection waits for.
const maxEdges = 2

// inspectingClient is who an inspected request is from: an address for documentation, which no ACL should favour.
var inspectingClient = netip.MustParseAddr("192.0.2.1")

// subject is a request on its way between nodes. It has bytes, since JSON would replace what is not UTF-8.
type subject struct {
	Host, Target, Header []byte
	Secure               bool
	// Fetch has the edge send it.
	Fetch bool
	// The policy sets the rest.
	Key, Scope  []byte
	Credentials object.Credentials `json:"CredentialsKind"` // older nodes read Credentials as a bool
	TrustPublic bool
}

// CheckInspection returns what is wrong with a URL and its request fields, if anything.
func CheckInspection(url string, fields []string) error {
	_, err := parseSubject(url, fields)
	return err
}

func parseSubject(url string, fields []string) (subject, error) {
	host, target, ok := purgeapi.SplitURL(url)
	if !ok || host == "" {
		return subject{}, fmt.Errorf("%.200q is not a URL with a host and no spaces, such as https://example.com/news", url)
	}
	target = escapeNonASCII(target)
	var header object.Header
	for _, field := range fields {
		name, value, found := strings.Cut(field, ":")
		switch value = object.Trim(value); {
		case !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value):
			return subject{}, fmt.Errorf("%.200q is not a request field, such as 'Cookie: name=value'", field)
		case object.IsAny(name, "Host", "Content-Length", "Transfer-Encoding", "Upgrade"):
			return subject{}, fmt.Errorf("%s cannot be given: the request is a plain GET, for the URL's host", name)
		}
		header += object.Field(name, value)
	}
	if len(target) > 16<<10 || len(host)+len(target)+len(header) > 64<<10 {
		return subject{}, errors.New("the request is over the limit of 16 KiB for its target, or 64 KiB for its head")
	}
	header = object.Field("Host", host) + header
	return subject{Host: []byte(host), Target: []byte(target), Header: []byte(header), Secure: object.HasPrefix(url, "https://")}, nil
}

func (s *subject) request(client netip.Addr) *object.Request {
	local := netip.AddrPortFrom(netip.IPv4Unspecified(), 80)
	if s.Secure {
		local = netip.AddrPortFrom(local.Addr(), 443)
	}
	return &object.Request{
		Method: "GET", Host: string(s.Host), Target: string(s.Target), Header: object.Header(s.Header),
		Arrival: object.Arrival{Protocol: "1.1", Client: client, Socket: &object.Socket{Remote: netip.AddrPortFrom(client, 0), Local: local, Secure: s.Secure}, Arrived: object.Now()},
		Caching: object.Caching{Key: object.Key(s.Key), Scope: string(s.Scope), Credentials: s.Credentials, TrustPublic: s.TrustPublic},
	}
}

// received is what an edge makes of a subject.
type received struct {
	Edge string
	policy.Preview
	// Rewritten is the request that is looked up.
	Rewritten subject
	Fetch     *Fetch
}

func (c *Console) serveInspect(w http.ResponseWriter, r *http.Request) {
	url := r.URL.Query().Get("url")
	s, err := parseSubject(url, r.URL.Query()["header"])
	if err != nil {
		admin.Fail(w, http.StatusBadRequest, err)
		return
	}
	s.Fetch = r.Method == http.MethodPost
	got, err := c.askEdge(r.Context(), s)
	if err != nil {
		admin.Fail(w, http.StatusServiceUnavailable, err)
		return
	}

	in := c.inspect(r.Context(), url, got)
	if !s.Fetch {
		in = c.orStoredSpelling(r.Context(), in, got)
	}
	admin.Reply(w, http.StatusOK, in)
}

// inspect asks every member what it has for the request that an edge has received.
func (c *Console) inspect(ctx context.Context, url string, got *received) *Inspection {
	key := object.Key(got.Rewritten.Key)
	in := &Inspection{URL: url, Edge: got.Edge, Key: string(key), Site: got.Site, Route: got.Route, Fetch: got.Fetch, Nodes: []NodeCopies{}}
	if key != "" {
		in.Owner, in.Successor = c.node.Cluster.Placement(key)
		for _, m := range askAll[NodeCopies](ctx, c, topicCopies, got.Rewritten) {
			if m.Live() {
				h := cmp.Or(m.answer, &NodeCopies{Copies: []Copy{}})
				h.Name, h.Role, h.Policy, h.Error = m.Name, m.Role, m.Policy, m.failure
				in.Nodes = append(in.Nodes, *h)
			}
		}
	}
	in.Finding = explain(in, got, c.lastPurge(key, got.Rewritten.url()))
	return in
}

// askEdge has an edge rewrite the request, and this node only if none answers: a shield's flags need not be those that make the keys.
func (c *Console) askEdge(ctx context.Context, s subject) (*received, error) {
	var edges []string
	for _, m := range c.node.Cluster.Members() {
		if m.Live() && cluster.Role(m.Role).Edge() {
			if edges = append(edges, m.Name); m.Self {
				slices.Reverse(edges)
			}
		}
	}
	if s.Fetch {
		if len(edges) == 0 {
			return nil, errors.New("no edge is known that could fetch it")
		}
		// One only: a silent edge may have sent it.
		got, err := ask[received](ctx, c, edges[0], topicReceive, s, fetchTimeout+askTimeout)
		if err != nil {
			return nil, fmt.Errorf("%s was to fetch it: %w", edges[0], err)
		}
		return got, nil
	}
	for _, edge := range edges[:min(len(edges), maxEdges)] {
		if got, err := ask[received](ctx, c, edge, topicReceive, s, askTimeout); err == nil {
			return got, nil
		}
	}
	return c.receive(ctx, s), nil
}

func (c *Console) receive(ctx context.Context, s subject) *received {
	req := s.request(inspectingClient)
	got := &received{Edge: c.node.Cluster.Name()}
	c.node.Policy(func(p policy.Previewer) { got.Preview = p.Preview(req) })
	if got.Answer == "" {
		got.Rewritten = subject{
			Host: []byte(req.Host), Target: []byte(req.Target), Header: []byte(req.Header), Secure: s.Secure,
			Key: []byte(req.Key), Scope: []byte(req.Scope), Credentials: req.Credentials, TrustPublic: req.TrustPublic,
		}
	}
	switch {
	case !s.Fetch || !c.node.Role.Edge():
	case got.Invalidates:
		got.Fetch = &Fetch{Header: []string{}, Error: "not sent, because it would ban or purge"}
	default:
		got.Fetch = c.fetch(ctx, s.request(req.Client))
	}
	return got
}

// url returns the host and target as copies with opaque keys are filed under them.
func (s *subject) url() object.Key {
	return object.Key(append(object.AppendHost(nil, string(s.Host), false), s.Target...))
}

// lastPurge returns the newest of the recent invalidations that name the URL, or everything.
func (c *Console) lastPurge(key, url object.Key) *Invalidation {
	for _, e := range c.node.Cluster.Log().Recent(200) {
		if !e.Soft && (e.MatchesKey(key) || e.MatchesKey(url)) {
			return new(invalidation(e))
		}
	}
	return nil
}
