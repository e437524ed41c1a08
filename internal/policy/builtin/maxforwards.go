package builtin

import (
	"errors"
	"strconv"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// obeyMaxForwards counts the cluster as one hop of an OPTIONS or TRACE request (RFC 9110, 7.6.2).
// It reports false if the request may go no further, and has then answered it in reply.
func obeyMaxForwards(req *object.Request, reply *object.Reply) bool {
	if req.Method != "OPTIONS" && req.Method != "TRACE" {
		return true
	}
	// For a number that is too large, ParseUint returns the largest that it can.
	hops, err := strconv.ParseUint(req.Header.Get("Max-Forwards"), 10, 31)
	switch {
	case errors.Is(err, strconv.ErrSyntax):
		return true // there is no such field, or it is for the origin to refuse
	case hops > 0:
		req.Header = req.Header.Without("Max-Forwards") + object.Field("Max-Forwards", strconv.FormatUint(hops-1, 10))
		return true
	}

	reply.Reset()
	reply.Head = object.Head{Status: 200, Reason: "OK", Header: "Cache-Control: no-store\r\n"}
	if req.Method == "TRACE" {
		// Only the fields that show the request's path are echoed. Any other may hold a
		// secret, such as one that a proxy in front has added.
		path, _ := req.Header.Split(func(name string) bool { return object.IsAny(name, "Max-Forwards", "Via") })
		reply.Header += "Content-Type: message/http\r\nX-Content-Type-Options: nosniff\r\n"
		reply.SetBody([]byte("TRACE " + req.Target + " HTTP/" + req.Protocol + "\r\n" + string(object.Field("Host", req.Host)+path) + "\r\n"))
	}
	return false
}
