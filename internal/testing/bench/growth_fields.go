package main

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// A listCase is an exchange whose heads have n fields, and lists of n members.
type listCase struct {
	title string
	// request and response return fields in wire form. Either may be nil.
	request, response func(n int) string
	// vcl runs it under fieldsVCL, and not the built-in policy.
	vcl bool
}

// fieldsVCL revalidates a copy for each request, as no-cache does under the built-in policy.
const fieldsVCL = `vcl 4.1;
import cookie;
import headerplus;
backend default { .host = "origin"; }
sub vcl_recv {
	cookie.parse(req.http.Cookie);
	headerplus.init(req);
	headerplus.attr_delete("Repeated", "a");
	return (hash);
}
sub vcl_backend_response {
	set beresp.ttl = 1ms; set beresp.grace = 0s; set beresp.keep = 1h;
	return (deliver);
}
`

// repeated returns the format n times, filled in with a count.
func repeated(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

func manyFields(n int) string { return repeated("%x:\r\n", n) }

// namedIn returns many fields, and one that lists as many other names between the two texts.
func namedIn(before, after string) func(n int) string {
	return func(n int) string { return manyFields(n) + before + repeated("z%x,", n) + after + "\r\n" }
}

func listCases() []listCase {
	const revalidate, fresh = "Cache-Control: no-cache\r\n", "Cache-Control: max-age=600\r\n"
	with := func(control string, fields func(int) string) func(int) string {
		return func(n int) string { return control + fields(n) }
	}
	tagLines := func(n int) string { return repeated("xkey: %x\r\n", n) }
	cookies := func(n int) string { return "Cookie: " + repeated("%x=a;", n/5) + strings.Repeat("z=a;", n) + "\r\n" }
	return []listCase{
		{title: "304, by fields", response: with(revalidate, manyFields)},
		{title: "304, by lines of tags", response: with(revalidate, tagLines)},
		{title: "304, by names in Vary", response: with(revalidate, namedIn("Vary: ", ""))},
		{title: "304, by names in Connection", response: with(revalidate, namedIn("Connection: ", ""))},
		{title: "304, by names in private", response: with(revalidate, namedIn(`Cache-Control: private="`, `"`))},
		{title: "304, by stray quotes", response: func(n int) string { return "Cache-Control: no-cache, " + strings.Repeat(`a\"`, 4*n) + "\r\n" }},
		{title: "hit, by fields and Vary", request: manyFields, response: with(fresh, namedIn("Vary: ", ""))},
		{
			title: "hit, by languages", request: func(n int) string { return "Accept-Language: " + repeated("a;q=0.%d,", n) + "\r\n" },
			response: func(int) string { return fresh + "Vary: Accept-Language\r\n" },
		},
		{title: "cookies", request: cookies},
		{title: "VCL: 304, by fields", vcl: true, response: manyFields},
		{title: "VCL: names in Connection", vcl: true, request: namedIn("Connection: ", "")},
		{title: "VCL: cookies", vcl: true, request: cookies},
		{title: "VCL: headerplus, by lines", vcl: true, request: func(n int) string { return strings.Repeat("Repeated:a\r\n", n/2) + manyFields(n/2) }},
	}
}

// growFields compares requests whose heads differ tenfold, so a ratio of 10 or less is linear.
func growFields(ctx context.Context, l *lab) (err error) {
	t := tenfold{lab: l, sizes: [2]int{l.scaled(500), 10 * l.scaled(500)}}
	nodes := map[bool]*instance{}
	for underVCL, file := range map[bool]string{false: "", true: fieldsVCL} {
		shape := pinnedNode
		shape.vcl = file
		if nodes[underVCL], err = l.startCluster(ctx, shape, 0); err != nil {
			return err
		}
	}

	t.printHeading()
	for i, list := range listCases() {
		if err := t.compare(pairing{list.title, func(side int) (sample, error) {
			var fields string
			if list.request != nil {
				fields = list.request(t.sizes[side])
			}
			c, visit, times := nodes[list.vcl], overHTTP1("GET", fields, ""), [2]int{300, 50}[side]
			return c.timed(times, func() error {
				for range times {
					if got := visit(ctx, c.edges[0], fmt.Sprintf(listPath, i, t.sizes[side]), 0); got != "200" {
						return fmt.Errorf("the client got %s", got)
					}
				}
				return nil
			})
		}}); err != nil {
			return err
		}
	}
	return nil
}

// listPath has the index of a case, and its n.
const listPath = "/%d/%d"

// serveFields answers with a case's fields as they are, and with a 304 if the request is conditional.
func serveFields(w http.ResponseWriter, r *http.Request) {
	var i, n int
	var fields string
	_, _ = fmt.Sscanf(r.URL.Path, listPath, &i, &n) // only growFields asks
	if response := listCases()[i].response; response != nil {
		fields = response(n)
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	status, end := "200 OK", "Content-Length: "+strconv.Itoa(len(theEnd))+"\r\n\r\n"+theEnd
	if r.Header.Get("If-None-Match") != "" {
		status, end = "304 Not Modified", "\r\n"
	}
	_ = writeString(conn, "HTTP/1.1 "+status+"\r\nConnection: close\r\nETag: \"1\"\r\n"+fields+end) // the client sees a failure
}
