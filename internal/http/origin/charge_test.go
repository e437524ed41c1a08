package origin

import (
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestALargeHeadIsChargedAndLargeHintsAreLeftOut(t *testing.T) {
	const hints = "HTTP/1.1 103 Early Hints\r\nLink: "
	for _, size := range []int{100, 200 << 10} {
		p := pool(t, Config{}, serve(t, func(p *peer) {
			p.head()
			p.send(hints + big + "\r\n\r\n" + strings.Repeat(hints+big[:maxInformed/3]+"\r\n\r\n", 3) + headOf(size))
		}))
		ctx := &HeadContext{Context: t.Context(), Charge: memory.HeadCharge{Charge: memory.NewBudget(64 << 20).Charge(memory.Heads)}}
		charge, informed := &ctx.Charge, 0
		req := &object.Request{Method: "GET", Target: "/", Requester: informFunc(func(object.Head) { informed++ })}
		resp, err := p.Do(ctx, req)
		if err != nil {
			t.Fatal(err)
		}
		resp.Close()
		if (charge.Size() >= 3*int64(size)) != (size > memory.UsualHead) || informed != 2 {
			t.Errorf("a head of %d bytes is charged %d, after %d hints", size, charge.Size(), informed)
		}
	}
}
