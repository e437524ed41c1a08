package builtin

import "github.com/coldframe-cache/coldframe/internal/object"

// needsRequestID reports whether the origin is to get the request's ID, as it is unless the client has sent its own.
// Only what is sent has that field, so no variant can depend on it.
func needsRequestID(req *object.Request) bool {
	return req.ID != "" && !req.Header.Has(object.RequestIDField)
}

// keepEchoPersonal keeps a request's ID out of a shared copy. Many frameworks send
// it back, and a client could otherwise put its own text in everyone's response.
func keepEchoPersonal(resp *object.Response, req *object.Request) {
	c := resp.Copy
	echo, _, found := c.Header.Find(object.RequestIDField)
	if found && (resp.Share || resp.Store) && (echo == req.ID || req.Header.Has(object.RequestIDField)) {
		var personal object.Header
		personal, c.Header = c.Header.Split(func(name string) bool { return object.Is(name, object.RequestIDField) })
		resp.Personal += personal
	}
}
