package object

import "sync/atomic"

// Hold ties a request to the policy that it began with, and keeps that open through
// a reload. A copy of the request shares the hold, and lasts only as long. The zero Hold holds nothing.
type Hold struct {
	Policy any
	// Users counts this hold, among others.
	Users *atomic.Int64
}

// Again returns a hold for work that may outlast this one, which must not have been released.
func (h Hold) Again() Hold {
	if h.Users != nil {
		h.Users.Add(1)
	}
	return h
}

// Release ends the hold. It is called once.
func (h Hold) Release() {
	if h.Users != nil {
		h.Users.Add(-1)
	}
}
