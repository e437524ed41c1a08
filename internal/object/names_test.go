package object

import (
	"strconv"
	"testing"
)

func TestNamesIgnoreCaseAtAnySize(t *testing.T) {
	var names Names
	for i := range 3 * fewNames {
		n := strconv.Itoa(i)
		if names.Has("x-"+n) || !names.Add("X-"+n) || names.Add("x-"+n) || !names.Has("x-"+n) || !names.Has("x-0") || names.Has("x_"+n) {
			t.Fatalf("the set is wrong at %d names", i)
		}
	}
}
