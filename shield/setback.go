package shield

import (
	"fmt"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// remember notes, for inspect, a fetch that leaves neither a copy nor a marker.
func (f *fetcher) remember(fetch *policy.Fetch, resp *object.Response) {
	req, status := fetch.Request, resp.Report.Status
	var b *cache.FetchError
	switch {
	case req.Pass, status == 412, status == 416:
		return // it says nothing of the object
	case resp.Failed() && fetch.Err != nil:
		b = &cache.FetchError{At: object.Now(), Cause: fmt.Sprintf("%.200s", fetch.Err)}
	case resp.Failed() && status/100 != 5 && status != 429:
		b = &cache.FetchError{At: object.Now(), Cause: "the policy gave it up, or could not read its body"}
	case resp.Failed(), resp.Refusal.Incidental() && status >= 400:
		b = &cache.FetchError{At: object.Now(), Status: status}
	}
	if b != nil {
		b.Shared = resp.Failed() && resp.Share
	}
	if last := f.cache.FetchErrors.Last(req.Key); b != nil && !b.Shared && last != nil && last.Shared {
		return // that everyone's fetch fails is the greater news
	}
	f.cache.FetchErrors.Set(req.Key, b)
}

// rememberCut notes a fetch that has failed after a good head.
func (f *fetcher) rememberCut(req *object.Request) {
	if f.cache.FetchErrors.Last(req.Key) == nil {
		f.cache.FetchErrors.Set(req.Key, &cache.FetchError{At: object.Now(), Cause: "the body ended early", Shared: true})
	}
}
