package main

import (
	"slices"
	"testing"
)

func TestAskChecksEveryBody(t *testing.T) {
	o := &origin{site: serveMix, body: pattern[:largestFile]}
	in := &instance{addr: startHTTP2(t, o), workload: workload{streams: 4}}
	whole := query{path: "/", body: o.body}
	// These are more than the connection's window.
	wantError(t, in.askAll(t.Context(), slices.Repeat([]query{whole}, 60)), "")
	for _, body := range [][]byte{pattern[:largestFile-1], pattern[:largestFile+1], pattern[1:][:largestFile]} {
		wantError(t, in.askAll(t.Context(), []query{whole, {path: "/", body: body}}), "not the origin's")
	}
	// No cache has taken the cookies out.
	wantError(t, in.askAll(t.Context(), o.files(0, 1)), "status 400")
}
