package purgeapi

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// maxBody leaves room for the largest rule, quoted.
const maxBody = 1 << 20

// Admin returns a handler that answers the JSON route, Fastly's routes and gRPC, and leaves the rest to next. gRPC needs a server with HTTP/2.
func (a *API) Admin(next http.Handler) http.Handler {
	rpc := a.newRPC()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Not a ServeMux, which would redirect a URL or a tag with // or /../ in it to another.
		switch route, account := fastlyRoute(r.RequestURI), accountRoute(r.URL.Path); {
		case isRPC(r):
			rpc.ServeHTTP(w, r)
		case r.URL.Path == Path:
			a.serve(w, r, readRequest)
		case route != nil:
			a.serve(w, r, route)
		case account != nil && r.Method == http.MethodGet:
			a.serveAccount(w, r, account)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// post is a request to one of the routes.
type post struct {
	header object.Header
	body   io.Reader
	access *Access
	// bound is the site that the caller's token is for, or nil.
	bound *builtin.Site
	// present, if the route sets it, gives the reply to a recorded invalidation another form.
	present func(Reply) any
}

// route reads the rules that a post asks for.
type route func(*post) ([]purge.Rule, error)

func (a *API) serve(w http.ResponseWriter, r *http.Request, read route) {
	h := fieldsOf(r)
	who, err := a.access.onAdmin(r, h)
	p := &post{header: h, body: http.MaxBytesReader(w, r.Body, maxBody), access: &a.access, bound: who.bound}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(2 * invalidationTimeout)) // net/http's own writers all can
	var result answer
	switch {
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		result = failed(http.StatusMethodNotAllowed, errors.New("this route takes only POST"))
	case err != nil:
		result = a.refuse(http.StatusForbidden, who.by, err)
	default:
		size := r.ContentLength
		if size >= 0 {
			size += int64(len(r.RequestURI) + len(p.header))
		}
		result = a.invalidate(r.Context(), who.by, size, func() ([]purge.Rule, error) { return read(p) })
	}
	if p.present != nil && result.reply.Receipt != nil {
		write(w, result.status, p.present(result.reply))
		return
	}
	write(w, result.status, result.reply)
}

// fieldsOf returns the header in the form that the client address has it in.
func fieldsOf(r *http.Request) object.Header {
	var b strings.Builder
	_ = r.Header.Write(&b) // a Builder cannot fail
	return object.Header(b.String())
}

func readRequest(p *post) ([]purge.Rule, error) {
	var q Request
	if err := p.decode(&q); err != nil {
		return nil, err
	}
	return p.access.rulesOf(&q, p.bound)
}

// decode reads the body as one JSON object, whatever its Content-Type. An empty body is an empty object.
func (p *post) decode(into any) error {
	body, err := io.ReadAll(p.body)
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return errors.New("the body is over the limit of 1 MiB")
	}
	if err != nil {
		return fmt.Errorf("the body is incomplete: %w", err)
	}
	if body = bytes.TrimSpace(body); len(body) == 0 {
		return nil
	}
	in := json.NewDecoder(bytes.NewReader(body))
	in.DisallowUnknownFields() // a misspelt "soft" must not make a hard purge
	err = in.Decode(into)
	switch wrong, isWrong := errors.AsType[*json.UnmarshalTypeError](err); {
	case isWrong && wrong.Field == "":
		return errors.New("the body is not a JSON object")
	case isWrong:
		return fmt.Errorf("in the body, %q cannot take a JSON %.40s", wrong.Field, wrong.Value)
	case err != nil:
		return fmt.Errorf("bad JSON in the body: %.200s", strings.TrimPrefix(err.Error(), "json: "))
	case in.InputOffset() != int64(len(body)):
		return errors.New("the body has more than one JSON object")
	}
	return nil
}
