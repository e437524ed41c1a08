package node

import (
	"cmp"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

var (
	sharingSeed  = flag.Uint64("sharing.seed", 1, "the seed of TestNothingThatNeededALoginIsShared")
	sharingPages = flag.Int("sharing.pages", 150, "how many pages that test makes up")
)

// identities are the credentials that clients send. The first is a stranger.
var identities = []http.Header{
	{},
	{"Cookie": {"sid=ann"}},
	{"Cookie": {"sid=bob"}},
	{"Authorization": {"Bearer cy"}},
	{"X-Api-Key": {"di"}},
	{"Cookie": {"sid=ann"}, "Authorization": {"Bearer ed"}},
}

func identityOf(h http.Header) string {
	return cmp.Or(h.Get("Cookie")+h.Get("Authorization")+h.Get("X-Api-Key"), "nobody")
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// A madeUpAnswer is how the origin answers one kind of request for one page.
type madeUpAnswer struct {
	status int
	header http.Header
	// sameBody gives everyone one body, which lets a Set-Cookie be dropped.
	sameBody bool
}

func makeUpAnswer(r *rand.Rand) madeUpAnswer {
	a := madeUpAnswer{status: pick(r, 200, 200, 200, 200, 200, 200, 301, 302, 403, 404, 500), header: http.Header{}, sameBody: r.IntN(2) == 0}
	for _, line := range []string{
		pick(r, "", "Cache-Control: max-age=60", "Cache-Control: public, max-age=60", "Cache-Control: s-maxage=31536000",
			"Cache-Control: public, max-age=0, stale-while-revalidate=60", "Cache-Control: max-age=0, stale-if-error=60",
			"Cache-Control: max-age=60, must-revalidate", "Cache-Control: private", "Cache-Control: no-cache", "CDN-Cache-Control: max-age=60"),
		"Content-Type: " + pick(r, "text/html", "text/csv", "image/png", "application/json"),
		pick(r, "", "", "", "", "Vary: Cookie", "Vary: Authorization", "Vary: X-Theme"),
		pick(r, "", "", "", "Set-Cookie: sid=new"),
		pick(r, "", `ETag: "same"`, "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT"),
	} {
		if name, value, found := strings.Cut(line, ": "); found {
			a.header.Set(name, value)
		}
	}
	return a
}

// A madeUpPage is a URL whose origin pays no heed to what caches need. Each answer says whom it was made for.
type madeUpPage struct{ forStrangers, forUsers madeUpAnswer }

func (p *madeUpPage) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	who, a := identityOf(r.Header), p.forUsers
	if who == "nobody" {
		a = p.forStrangers
	}
	maps.Copy(w.Header(), a.header)
	if a.header.Get("Set-Cookie") != "" {
		w.Header().Set("Set-Cookie", "sid=for "+who)
	}
	// Its validators are the same for everyone, and a 304 leaves Made-For as the copy has it.
	if a.status == 200 && (r.Header.Get("If-None-Match") != "" || r.Header.Get("If-Modified-Since") != "") {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	w.Header().Set("Made-For", who)
	w.WriteHeader(a.status)
	if a.sameBody {
		who = "anyone"
	}
	fmt.Fprint(w, "the page for ", who)
}

// fault returns what is wrong with giving the response to a request with the header, or "".
func (p *madeUpPage) fault(sent http.Header, got *http.Response) string {
	who, madeFor, forStrangers := identityOf(sent), got.Header.Get("Made-For"), p.forStrangers.header
	if cookie := got.Header.Get("Set-Cookie"); cookie != "" && cookie != "sid=for "+who {
		return "it has another's " + cookie
	}
	onlyCookies := who == sent.Get("Cookie")
	control := forStrangers.Get("Cache-Control")
	switch status := p.forStrangers.status; {
	case got.StatusCode == http.StatusServiceUnavailable:
		if who == "nobody" && status != 500 || who != "nobody" && p.forUsers.status != 500 {
			return "it is another's failure"
		}
	case madeFor == who, madeFor == "" && got.StatusCode == http.StatusNotModified:
	case madeFor != "nobody":
		return "it was made for " + madeFor
	case (status == 200 || status == 301) &&
		(strings.Contains(control, "public") || strings.Contains(control, "s-maxage") || forStrangers.Get("CDN-Cache-Control") != ""):
	case status == 200 && onlyCookies && forStrangers.Get("Content-Type") == "image/png":
	default:
		return "it was made for strangers, and is not declared public"
	}
	return ""
}

// Whatever the origin's headers say, and in whatever order requests come, a response that was made for
// credentials reaches only those credentials, and a stranger's reaches a user only if it is public.
//
//	go test ./internal/node -run NeededALogin -sharing.seed=42 -sharing.pages=20000
func TestNothingThatNeededALoginIsShared(t *testing.T) {
	for _, roles := range [][]string{{"both"}, {"shield", "edge", "edge"}} {
		t.Run(strings.Join(roles, "-"), func(t *testing.T) {
			r := rand.New(rand.NewPCG(*sharingSeed, uint64(len(roles))))
			origin := http.NewServeMux()
			edges := startEdges(t, origin, roles)
			client := &http.Client{
				Transport:     &http.Transport{MaxIdleConnsPerHost: 8},
				CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
			}
			defer client.CloseIdleConnections()

			var hits int
			for n := range *sharingPages {
				page, path := &madeUpPage{forStrangers: makeUpAnswer(r), forUsers: makeUpAnswer(r)}, fmt.Sprint("/", n)
				if r.IntN(2) == 0 {
					page.forUsers = page.forStrangers
				}
				origin.Handle(path, page)
				for range 6 {
					hits += visitTogether(t, r, client, edges, path, page)
				}
			}
			if hits < *sharingPages/4 {
				t.Errorf("users had only %d answers from shared copies, which shows nothing", hits)
			}
		})
	}
}

// visitTogether sends a few requests at once, and returns how many with credentials got a stranger's response.
func visitTogether(t *testing.T, r *rand.Rand, client *http.Client, edges []string, path string, page *madeUpPage) (hits int) {
	var wg sync.WaitGroup
	var mu sync.Mutex
	for range 1 + r.IntN(4) {
		req, err := http.NewRequestWithContext(t.Context(), pick(r, "GET", "GET", "GET", "HEAD"), pick(r, edges...)+path, http.NoBody)
		if err != nil {
			t.Fatal(err)
		}
		req.Host, req.Header = "example.com", pick(r, identities...).Clone()
		extra := pick(r, "", "", "", "Range: bytes=0-3", `If-None-Match: "same"`, "Cache-Control: no-cache", "X-Theme: dark")
		if name, value, found := strings.Cut(extra, ": "); found {
			req.Header.Set(name, value)
		}
		wg.Go(func() {
			got, err := client.Do(req)
			if err != nil {
				t.Error(err)
				return
			}
			defer got.Body.Close()
			body, err := io.ReadAll(got.Body)
			if fault := page.fault(req.Header, got); fault != "" || err != nil {
				t.Errorf("seed %d: %s %s with %v got %d %v %q (%v): %s\nthe page: %+v",
					*sharingSeed, req.Method, path, req.Header, got.StatusCode, got.Header, body, err, fault, *page)
			}
			mu.Lock()
			defer mu.Unlock()
			if got.Header.Get("Made-For") == "nobody" && identityOf(req.Header) != "nobody" {
				hits++
			}
		})
	}
	wg.Wait()
	return hits
}

// startEdges starts a cluster of the roles in front of the origin, and returns the URLs of those that take clients.
func startEdges(t *testing.T, origin http.Handler, roles []string) (edges []string) {
	server := httptest.NewServer(origin)
	t.Cleanup(server.Close)
	var nodes []*Node
	for i, role := range roles {
		args := []string{"--role", role, "--name", fmt.Sprint(role, i), "--origin", server.URL}
		if i > 0 {
			args = append(args, "--join", nodes[0].Cluster.GossipAddress().String())
		}
		if nodes = append(nodes, start(t, args...)); role != "shield" {
			edges = append(edges, "http://"+nodes[i].ListenAddress())
		}
	}
	for slices.ContainsFunc(nodes, func(n *Node) bool { return len(n.Cluster.Members()) < len(nodes) }) {
		time.Sleep(5 * time.Millisecond)
	}
	return edges
}
