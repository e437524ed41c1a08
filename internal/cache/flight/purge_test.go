package flight

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// edition answers with the request's edition, under the tag t.
func edition(_ context.Context, req *object.Request) *object.Response {
	resp := public(req.Header.Get("Edition"))
	resp.Copy.Hidden, resp.Copy.ID = "Xkey: t\r\n", object.NewID()
	return resp
}

func (tr *tier) purgeTag(tag string, soft bool) {
	rule, _ := purge.Tags(tag)
	rule.Soft = soft
	tr.log.Local(rule)
}

// ask returns where the body of a request that has begun will be.
func (tr *tier) ask(header object.Header) <-chan string {
	body := make(chan string, 1)
	go func() { body <- string(tr.must(header).Copy.Body.Bytes()) }()
	synctest.Wait()
	return body
}

func TestATagOvertakesAFlightOnlyForLaterRequests(t *testing.T) {
	inBubble(t, edition, func(tr *tier) {
		first, before := tr.ask("Edition: old\r\n"), tr.ask("")
		tr.purgeTag("t", false)
		after, later := tr.ask("Edition: new\r\n"), tr.ask("Edition: new\r\n")
		tr.expect([]string{<-first, <-before}, "old old")
		if synctest.Wait(); tr.store.Stats().Copies != 0 {
			tr.t.Error("the overtaken result was stored")
		}
		if tr.expect([]string{<-after, <-later}, "new new"); len(tr.fetches) != 2 {
			tr.t.Errorf("%d fetches", len(tr.fetches))
		}
	})
}

func TestAnUnrelatedPurgeCostsNoFetch(t *testing.T) {
	inBubble(t, edition, func(tr *tier) {
		tr.ask("Edition: only\r\n")
		tr.purgeTag("other", false)
		tr.expect(tr.crowd(0, 1, ""), "only")
		tr.expect(tr.crowd(0, 0, ""), "only")
	})
}

func TestASoftMatchIsStoredExpired(t *testing.T) {
	inBubble(t, edition, func(tr *tier) {
		body := tr.ask("Edition: old\r\n")
		tr.purgeTag("t", true)
		<-body
		if c := tr.store.Peek(request(""), object.Content).Copy(); c == nil || c.Life.Fresh(object.Now()) || !c.Life.Usable(object.Now()) {
			tr.t.Errorf("stored %+v", c)
		}
	})
}

func TestAStreamOfPurgesStarvesNobody(t *testing.T) {
	inBubble(t, edition, func(tr *tier) {
		var waiting []<-chan string
		for range 100 {
			waiting = append(waiting, tr.ask("Edition: x\r\n"))
			tr.purgeTag("t", false)
			time.Sleep(delay / 10)
			// A request waits for the flight that it finds, and for one more.
			if synctest.Wait(); len(waiting) > 21 && len(waiting[len(waiting)-22]) == 0 {
				tr.t.Fatalf("request %d is still waiting", len(waiting)-22)
			}
		}
		for _, body := range waiting {
			<-body
		}
	})
}

func TestA304DoesNotBringABannedBodyBackUnderANewHead(t *testing.T) {
	id := object.NewID()
	inBubble(t, func(_ context.Context, req *object.Request) *object.Response {
		resp := public("same")
		resp.Copy.Header, resp.Copy.ID = req.Header, id
		return resp
	}, func(tr *tier) {
		tr.must("Release: 1\r\n")
		time.Sleep(time.Second)
		validated := tr.ask("Release: 2\r\n")
		ban, _ := purge.ParseBan("obj.http.Release == 1")
		tr.log.Local(ban)
		if <-validated; tr.store.Stats().Copies != 0 {
			tr.t.Error("it is back")
		}
	})
}
