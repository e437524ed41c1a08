package object

import (
	"reflect"
	"testing"
	"unsafe"
)

func TestACopyFitsItsSizeClass(t *testing.T) {
	if size := unsafe.Sizeof(Copy{}); size > 240 {
		t.Errorf("a Copy takes %d bytes: put the new field in rare, or raise the store's overhead", size)
	}
}

func TestCopiesOfACopyKeepTheirOwnRareFields(t *testing.T) {
	var c Copy
	if n := testing.AllocsPerRun(10, func() { c.SetBody(nil, "") }); n != 0 || c.rare != nil {
		t.Errorf("no trailer took %v allocations", n)
	}
	c.SetTrailer("T: 1\r\n")
	next := c
	next.HoldUntil(1)
	next.SetRetry(2, 3)
	if c.getRare() != (rare{trailer: "T: 1\r\n"}) || next.getRare() != (rare{"T: 1\r\n", 1, 2, 3}) {
		t.Errorf("the copy has %+v, and the next %+v", c.getRare(), next.getRare())
	}
}

func TestPackChangesNoValue(t *testing.T) {
	want := Copy{Key: "k", Variant: Variant{Scope: "http", Selector: "s"}, Head: Head{200, "OK", "A: 1\r\n"}, Hidden: "B: 2\r\n"}
	c := want
	if n := testing.AllocsPerRun(10, c.Pack); n != 2 || !reflect.DeepEqual(c, want) {
		t.Errorf("%v allocations made %+v", n, c)
	}
}
