package object

import "sync/atomic"

// PolicyRef counts the users of one generation of the policy, which a reload does not close until they are done.
//
// Whoever gives a request its PolicyRef also releases it. A copy of the request needs no reference
// of its own, unless it can outlast the original, as a flight's does. A nil PolicyRef counts nothing.
type PolicyRef struct {
	// Generation is for package reload to set and to read.
	Generation any
	users      atomic.Int64
}

// Retain adds a user, who must call Release once.
func (r *PolicyRef) Retain() *PolicyRef {
	if r != nil {
		r.users.Add(1)
	}
	return r
}

// Release removes a user.
func (r *PolicyRef) Release() {
	if r != nil {
		r.users.Add(-1)
	}
}

// InUse reports whether there is any user.
func (r *PolicyRef) InUse() bool { return r.users.Load() != 0 }
