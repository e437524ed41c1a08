package builtin

import "github.com/coldframe-cache/coldframe/internal/object"

// requestID returns the field that names the request to the origin, unless the client has sent its own.
// Only what is sent has it, so no variant can depend on it.
func requestID(req *object.Request) object.Header {
	if req.ID == "" || req.Header.Has(object.RequestIDField) {
		return ""
	}
	return object.Field(object.RequestIDField, req.ID)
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
