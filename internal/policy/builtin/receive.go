package builtin

import (
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxOptions bounds the names in Connection, since every field is compared with each.
const maxOptions = 16

// summary is what rewrite must know about a header before it rewrites any of it.
type summary struct {
	// options are the fields that Connection names, which are hop-by-hop too. named counts them.
	options   [maxOptions]string
	named     int
	cookies   bool
	forwarded bool
	steered   bool
	loop      bool
	// encodings counts the Accept-Encoding lines that appendHeader has put in normal form.
	encodings int
}

// rewrite makes the client's request into the one that the origin would get, and sets its key and
// scope. It reports false if it has answered in reply instead. What it makes lives in the request's workspace.
//
// Lookups match variants against the rewritten header, so a copy is selected
// by exactly what its origin saw.
func (r *rule) rewrite(req *object.Request, reply *object.Reply) bool {
	if !obeyMaxForwards(req, reply) {
		return false
	}
	req.Pass = r.Pass || req.Method != "GET" && req.Method != "HEAD" || req.Length != 0 || req.Upgrade != ""
	req.Credentials, req.TrustPublic, req.Conditional, req.AcceptEncoding = object.Anonymous, r.Settings.Rules.TrustPublic, false, ""
	var s summary
	r.summarize(req, &s)
	if s.named > maxOptions {
		reply.Say(400, "Bad Request", "Connection names more than "+strconv.Itoa(maxOptions)+" fields")
		return false
	}
	if s.loop && looped(req.Header, r.policy.edgeLoopID) {
		sayLoop(reply)
		return false
	}
	trusted := s.forwarded && r.trusts(req.Client)
	if s.forwarded && !trusted {
		r.policy.warnUntrusted(req.Client)
	}

	// Each part is made from the one before it, all in one buffer.
	came := req.Header
	w := r.appendHeader(req.Workspace[:0], req, &s, trusted)
	req.Header = object.Header(object.Borrow(w))
	if req.Credentials == object.Cookies && len(r.KeyCookies)+len(r.KeyHeaders) > 0 {
		req.Credentials = r.credentials(req.Header)
	}
	if !req.AsSent() {
		req.AcceptEncoding = ""
	} else if s.encodings > 1 {
		req.AcceptEncoding, _ = came.Split(isAcceptEncoding)
	}

	start := len(w)
	if trusted || s.steered {
		w = appendScope(w, req.Header)
	} else {
		w = append(w, req.Scheme()...)
	}
	req.Scope = object.Borrow(w[start:])

	start = len(w)
	w = object.AppendHost(w, req.Host, object.HasPrefix(req.Scope, "https"))
	if !req.Pass {
		// A copy serves every spelling of its host, so it must not reflect an odd one.
		req.Host = object.Borrow(w[start:])
	}
	w = append(w, req.Target...)
	req.Key, req.Workspace = object.Key(object.Borrow(w[start:])), w
	return true
}

func (r *rule) summarize(req *object.Request, s *summary) {
	for h := req.Header; h != ""; {
		name, value, _, rest := h.Next()
		h = rest
		switch {
		case object.Is(name, "Connection"):
			s.addOptions(value)
		case object.Is(name, "Cookie"):
			s.cookies = true
			req.Pass = req.Pass || r.bypass.matchCookie(value)
		case object.Is(name, "Accept"):
			req.Pass = req.Pass || strings.Contains(value, "text/event-stream")
		case object.Is(name, "CDN-Loop"):
			s.loop = true
		case isForwarding(name):
			s.forwarded = true
		case steers(name):
			s.steered = true
		}
	}
}

func (s *summary) addOptions(list string) {
	for list != "" {
		var option string
		if option, list = object.CutList(list); option == "" || object.HopByHop(option) {
			continue
		}
		if s.named < maxOptions {
			s.options[s.named] = option
		}
		s.named++
	}
}

// appendHeader appends the header that the origin is to get.
func (r *rule) appendHeader(w []byte, req *object.Request, s *summary, trusted bool) []byte {
	var accepted codings
	for h := req.Header; h != ""; {
		name, value, line, rest := h.Next()
		h = rest
		switch {
		case consumed(name), s.named > 0 && object.IsAny(name, s.options[:s.named]...):
			continue
		case s.forwarded && isForwarding(name) && (!trusted || object.Is(name, "X-Forwarded-For") || object.Misspelt(name)):
			continue
		case r.authorizing.has(name):
			req.Credentials = object.Authorized
		case object.IsConditional(name):
			req.Conditional = true
		case req.Pass:
			if object.Is(name, "Cookie") {
				req.Credentials = max(req.Credentials, object.Cookies)
			}
		case s.cookies && object.Is(name, "Cookie"):
			before := len(w)
			if w = r.ignore.appendOtherCookies(w, line, value); len(w) > before {
				req.Credentials = max(req.Credentials, object.Cookies)
			}
			continue
		case isAcceptEncoding(name):
			accepted.add(value)
			req.AcceptEncoding = line
			s.encodings++
			continue
		}
		w = append(w, line...)
	}
	w = append(w, accepted.field()...)
	w = appendForwarding(w, req, trusted)
	w = append(append(append(w, "Via: "...), req.Protocol...), " coldframe\r\nCDN-Loop: "...)
	return append(append(w, r.policy.edgeLoopID...), "\r\n"...)
}

// consumed reports whether a request field with the name ends at the edge.
func consumed(name string) bool {
	return object.Is(name, "Host") || object.Is(name, "Content-Length") || object.Is(name, "Expect") ||
		object.HopByHop(name) || object.BeginsAlike(name, "Surrogate-") ||
		object.Is(name, "Proxy") // CGI makes it HTTP_PROXY, which redirects the origin's own requests
}
