package object

// Credentials says what a request has, outside its key, by which the origin could tell who is
// asking. The values are in order: a copy that may be served to one may be served to those before it.
type Credentials uint8

// The kinds of credentials. The values are those on the wire.
const (
	// Anonymous is a request with none.
	Anonymous Credentials = iota
	// Cookies is a request whose only credentials are cookies.
	Cookies
	// Authorized is a request with Authorization, or a field that counts as it does.
	Authorized
)

// Restricted reports whether the request's credentials limit its use of the cache. Its own
// response never becomes a shared copy, and it is served only the copies that admit it.
func (r *Request) Restricted() bool { return r.Credentials != Anonymous && !r.TrustPublic }

// AsSent reports whether the request may reach the origin only as the client sent it.
// Any other request can be made into the GET that fills the cache for everyone: see Whole.
func (r *Request) AsSent() bool { return r.Method == "HEAD" || r.Restricted() }

// Admits reports whether the request may be served the copy, given that it selects the copy's variant.
func (c *Copy) Admits(req *Request) bool {
	if (c.Status == 405 || c.Status == 501) && req.Method == "HEAD" {
		return false // that a GET is refused says nothing about a HEAD
	}
	return req.Credentials <= c.Audience || req.TrustPublic
}
