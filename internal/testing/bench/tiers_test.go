package main

import "testing"

func TestAResponseFromTheWrongTierFailsTheRound(t *testing.T) {
	wantError(t, fromOrigin.check(100, 0, 103), "")
	wantError(t, fromOrigin.check(100, 0, 99), "only 99 of 100")
	wantError(t, fromShield.check(100, 0, 0), "")
	wantError(t, fromShield.check(100, 0, 1), "not hits at the shield")
	wantError(t, fromShield.check(100, 1, 0), "hits at the edge")
}
