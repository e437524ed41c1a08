package object

// Safe reports whether the method only reads.
func (r *Request) Safe() bool {
	return r.Method == "GET" || r.Method == "HEAD" || r.Method == "OPTIONS" || r.Method == "TRACE"
}

// Repeatable reports whether the request may be sent again after it may have arrived.
func (r *Request) Repeatable() bool { return r.Safe() && r.Length == 0 && r.Upgrade == "" }
