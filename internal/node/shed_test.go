package node

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

// ask returns the status, whether the reply is tagged stale, and the cause of an error or else the body.
func ask(t *testing.T, n *Node, method, target string) string {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, "http://"+n.ListenAddress()+target, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Close = true
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, _ := io.ReadAll(resp.Body)
	switch {
	case resp.StatusCode != http.StatusOK:
		return resp.Status[:4] + resp.Header.Get("X-Debug-Original-Error")
	case resp.Header.Get("X-Resp-Is-Stale") != "":
		return "stale " + string(body)
	}
	return string(body)
}

// awaitExpiry waits until no member of the node's cluster has a fresh copy of the target.
func awaitExpiry(t *testing.T, n *Node, target string) {
	t.Helper()
	for tick := time.Tick(50 * time.Millisecond); ; <-tick {
		resp, err := http.Get("http://" + n.AdminAddress() + "/v1/inspect?url=http://" + n.ListenAddress() + target)
		if err != nil {
			t.Fatal(err)
		}
		body, _ := io.ReadAll(resp.Body)
		resp.Body.Close()
		inspection := string(body)
		if !strings.Contains(inspection, `"state":`) {
			t.Fatalf("no node has a copy of %s: %s", target, inspection)
		}
		if !strings.Contains(inspection, `"state": "fresh"`) && !strings.Contains(inspection, `"error":`) {
			return
		}
	}
}

func TestANodeWithNoRoomToWaitServesWhatItHas(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if w.Header().Set("Cache-Control", "max-age=600"); strings.HasSuffix(r.URL.Path, "short-lived") {
			w.Header().Set("Cache-Control", "max-age=2, stale-if-error=600")
		}
		if strings.HasSuffix(r.URL.Path, "graceless") {
			w.Header().Set("Cache-Control", "max-age=2, stale-while-revalidate=0")
		}
		_, _ = io.WriteString(w, r.URL.Path)
	}))
	defer origin.Close()
	both := start(t, "--name", "both", "--role", "both", "--origin", origin.URL, "--grace", "10m")
	edge := start(t, "--name", "edge", "--role", "edge", "--join", both.Cluster.GossipAddress().String())
	cases := []struct {
		name       string
		full, asks *Node
	}{{"edge", edge, edge}, {"shield", both, edge}, {"both", both, both}}
	for _, tc := range cases {
		ask(t, tc.asks, "GET", "/"+tc.name+"/short-lived")
		ask(t, tc.asks, "GET", "/"+tc.name+"/fresh")
	}
	ask(t, edge, "GET", "/edge/graceless")
	for _, tc := range cases {
		awaitExpiry(t, tc.asks, "/"+tc.name+"/short-lived")
	}
	awaitExpiry(t, edge, "/edge/graceless")

	const shed, everything = "503 the cache is out of memory", 1 << 40
	for _, tc := range cases {
		expect := func(method, page, want string) {
			if got := ask(t, tc.asks, method, "/"+tc.name+page); got != want {
				t.Errorf("a full %s, %s %s: got %q, want %q", tc.name, method, page, got, want)
			}
		}
		room := tc.full.cache.Budget.Waiting()
		room.Add(everything)
		expect("GET", "/fresh", "/"+tc.name+"/fresh")
		expect("GET", "/short-lived", "stale /"+tc.name+"/short-lived")
		if tc.name == "edge" {
			expect("GET", "/graceless", shed) // past its grace, only a shield may say that a copy is served
		}
		expect("POST", "/form", shed)
		expect("GET", "/new", shed)
		// The refusal is not kept, and the edge does not avoid the shield for it.
		room.Add(-everything)
		expect("GET", "/new", "/"+tc.name+"/new")
	}
}
