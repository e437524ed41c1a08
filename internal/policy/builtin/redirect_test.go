package builtin

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func campaignPolicy(t *testing.T) *Policy {
	ignoring := Options{IgnoreQuery: []string{"utm_*", "gclid"}}
	return New(mustPlan(t, &Site{Base: &Route{Options: ignoring}, Routes: []*Route{
		{Paths: []string{"/files/*"}},
		{Paths: []string{"/search"}, Options: Options{KeyQuery: []string{"q"}}},
	}}, &Site{Name: "shop", Hosts: []string{"shop.test", "store.test"}, Base: &Route{Options: ignoring}}), Node{Log: quiet})
}

func TestARedirectGetsTheIgnoredParametersBack(t *testing.T) {
	p := campaignPolicy(t)
	for _, tt := range []struct {
		url            string
		status         int
		location, want string
	}{
		{"site.test/sale?page=2&gclid=a", 301, "/sale/?page=2", "/sale/?page=2&gclid=a"},
		{"site.test/sale?utm_a=%20&&gclid&utm_a=2", 302, "new#top?", "new?utm_a=%20&gclid&utm_a=2#top?"},
		{"site.test/sale?gclid=a", 308, "/sale/?", "/sale/?gclid=a"},
		{"site.test/sale?gclid=a", 307, "https://WWW.site.test:8443/de", "https://WWW.site.test:8443/de?gclid=a"},
		{"site.test/sale?gclid=a&utm_a=1", 303, "/new?utm_a=own", "/new?utm_a=own&gclid=a"},
		{"site.test/search?q=1&from=mail", 301, "/search/?q=1", "/search/?q=1&from=mail"},
		{"shop.test/sale?gclid=a", 301, "//store.test/new", "//store.test/new?gclid=a"},
		// Another site gets them only if the origin is seen to pass the query on.
		{"site.test/sale?gclid=a", 301, "https://new.test/sale", "https://new.test/sale?gclid=a"},
		{"site.test/sale?page=2&gclid=a", 301, "https://new.test/b?page=2", "https://new.test/b?page=2&gclid=a"},
		{"site.test/sale?gclid=a", 302, "https://other.test/login", ""},
		{"site.test/sale?page=2&gclid=a", 302, "https://other.test/sale", ""},
		{"site.test/sale?gclid=a", 302, "https://bucket.test/sale?signature=1", ""},

		{"site.test/sale?gclid=a", 302, "/files/a?signature=1", ""},
		{"site.test/sale?gclid=a", 302, "app://site.test/sale", ""},
		{"site.test/sale?page=2&gclid=a", 302, "#top", ""},
		{"site.test/sale?gclid=a", 201, "/new", ""},
		{"site.test/sale?page=2", 301, "/new", ""},
		{"site.test/files/a?gclid=a", 301, "/new", ""},
	} {
		req := get(stranger, "")
		req.Host, req.Target = object.Key(tt.url).Split()
		c := &object.Copy{Head: object.Head{Status: tt.status, Header: object.Field("Location", tt.location)}}
		reply := object.Reply{Head: c.Head}
		p.Receive(req, new(object.Reply))
		p.Deliver(req.Clone(), object.Response{Copy: c, Share: true}, &reply)
		if tt.want == "" {
			tt.want = tt.location
		}
		if reply.Header != object.Field("Location", tt.want) {
			t.Errorf("%s, %d to %s: got %q, want %s", tt.url, tt.status, tt.location, reply.Header, tt.want)
		}
	}
}

func TestIgnoringParametersAllocatesNothingOnAHit(t *testing.T) {
	p, req := campaignPolicy(t), get(stranger, "")
	resp := object.Response{Copy: &object.Copy{Head: object.Head{Status: 200}}, Share: true}
	reply := object.Reply{Head: resp.Copy.Head}
	if n := testing.AllocsPerRun(10, func() {
		req.Host, req.Target, req.Header = "site.test", "/sale?page=2&gclid=a", ""
		p.Receive(req, &reply)
		p.Deliver(req, resp, &reply)
		p.End(req)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
