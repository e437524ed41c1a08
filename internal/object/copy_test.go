package object

import "testing"

func TestCopiesOfACopyKeepTheirOwnRareFields(t *testing.T) {
	var c Copy
	if n := testing.AllocsPerRun(10, func() { c.SetBody(Body{}, "") }); n != 0 || c.rare != nil {
		t.Errorf("no trailer took %v allocations", n)
	}
	c.SetTrailer("T: 1\r\n")
	next := c
	next.SetServeUntil(1)
	next.SetRetry(2, 3)
	if c.getRare() != (rare{trailer: "T: 1\r\n"}) || next.getRare() != (rare{trailer: "T: 1\r\n", serveUntil: 1, retryAt: 2, revivedGrace: 3}) {
		t.Errorf("the copy has %+v, and the next %+v", c.getRare(), next.getRare())
	}
}
