package object

// Safe reports whether the method only reads. These are the methods that IANA's HTTP
// Method Registry lists as safe. Any other, known or not, may change the resource.
func (r *Request) Safe() bool {
	switch r.Method {
	case "GET", "HEAD", "OPTIONS", "PRI", "PROPFIND", "QUERY", "REPORT", "SEARCH", "TRACE":
		return true
	}
	return false
}

// Repeatable reports whether the request may be sent again after it may have arrived.
func (r *Request) Repeatable() bool { return r.Safe() && r.Length == 0 && r.Upgrade == "" }
