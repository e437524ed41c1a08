package config

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// declareOptions declares the keys that are no flags, and that every level of the file can have.
func (f *Flags) declareOptions(o *builtin.Options) {
	force := &f.config.Policy.Rules.Force
	toggle := func(name, preset, usage string, set func(bool)) {
		f.set.BoolFunc(name, usage, func(s string) error {
			on, err := strconv.ParseBool(s)
			set(on)
			return err
		})
		f.set.Lookup(name).DefValue = preset
	}
	toggle("pass", "false", "skip the cache", func(on bool) { o.Pass = on })
	toggle("collapse", "true", "let requests for one object wait for one fetch", func(on bool) { o.Alone = !on })
	one(f, &force.TTL, "force-ttl", "off", "the ttl, as a `time`, whatever the origin says", parseForcedTTL)
	one(f, &force.Grace, "force-grace", "off", "the grace, as a `time`, whatever the origin says", parseForced)
	one(f, &force.Keep, "force-keep", "off", "the keep, as a `time`, whatever the origin says", parseForced)
	many(f, &o.IgnoreOriginHeaders, "ignore-origin-headers", "`names` of response fields to drop before the response is judged, such as Set-Cookie", parseIgnoredField)
	many(f, &o.IgnoreQuery, "ignore-query", "`names` of parameters, with *, to drop from the key and the fetch", parseParameter)
	many(f, &o.KeyQuery, "key-query", "`names`, with *, of the only parameters to keep (default: all)", parseParameter)
	toggle("sort-query", "false", "put the parameters in order of name", func(on bool) { o.SortQuery = on })
	many(f, &o.KeyHeaders, "key-headers", "`names` of request fields whose values get copies of their own", parseKeyField)
	many(f, &o.KeyCookies, "key-cookies", "`names` of cookies whose values get copies of their own", parseKeyCookie)
	toggle("compress", "false", "gzip text that the origin has not", func(on bool) { o.Compress = on })
	toggle("esi", "false", "assemble text that has ESI tags", func(on bool) { o.ESI = on })
	one(f, &o.OriginHost, "origin-host", "", "the `host` to name to the origin (default: the client's)", parseHost)
	one(f, &o.OriginID, "origin-id", "", "a `name` for the origin's content: copies last as long as it does (default: the first origin of a site or route)", parseName)
}

func parseForced(s string) (*time.Duration, error) {
	if object.IsAny(s, "off", "false", "no") {
		return nil, nil //nolint:nilnil // nil is the value that forces nothing
	}
	d, err := parseDuration(s)
	return &d, err
}

func parseForcedTTL(s string) (*time.Duration, error) {
	d, err := parseForced(s)
	if err == nil && d != nil && *d == 0 {
		return nil, errors.New("that could mean two things: write off to leave the ttl to the origin, or pass: true to store nothing")
	}
	return d, err
}

func parseField(s string) (string, error) {
	switch {
	case !httpguts.ValidHeaderFieldName(s) || strings.Contains(s, "*"):
		return "", fmt.Errorf("%.80q is not a field's name; put commas between names, and no colon or *", s)
	case object.Is(s, "Host"):
		return "", errors.New("the host is always in the key, and origin-host sets the one that the origin gets")
	case object.HopByHop(s), object.IsAny(s, "Content-Length", "Content-Encoding", "Content-Range", "Expect", "CDN-Loop"):
		return "", fmt.Errorf("%s says how a message travels, which is the cache's to decide", s)
	}
	return s, nil
}

func parseIgnoredField(s string) (string, error) {
	if object.Is(s, "Content-Type") {
		return "", errors.New("the cache needs Content-Type; response-headers can change what clients get")
	}
	return parseField(s)
}

func parseKeyField(s string) (string, error) {
	if object.IsConditional(s) {
		return "", fmt.Errorf("%s asks for a part of a copy, and a shared fetch leaves it out", s)
	}
	return parseField(s)
}

func parseCredentialField(s string) (string, error) {
	if object.Is(s, "Cookie") {
		return "", errors.New("cookies count as credentials already; to make one skip the cache, name it in bypass-cookies")
	}
	return parseKeyField(s)
}

func parseKeyCookie(s string) (string, error) {
	if strings.Contains(s, "*") {
		return "", errors.New("name each cookie in full")
	}
	return parseCookie(s)
}

func parseParameter(s string) (string, error) {
	name, err := url.PathUnescape(s)
	if err != nil || strings.ContainsAny(s, "=&? ") {
		return "", fmt.Errorf("%.80q is not a parameter's name; put commas between names, and no ?, = or &", s)
	}
	return name, nil
}

// readEdits returns the inherited edits with those of request-headers or response-headers on top.
func readEdits(field document.Field, edits builtin.Edits) builtin.Edits {
	const form = "write set: {Name: value} or remove: [Name] under it"
	seen := map[string]bool{}
	edit := func(at *document.Value, name string, line object.Header) {
		if _, err := parseField(name); err != nil {
			at.Refuse(fmt.Sprintf("%s cannot change %.80q", field.Key, name), err.Error())
		}
		if field.Key == "request-headers" && line != "" && object.IsConditional(name) {
			at.Refuse("request-headers cannot set "+name, "the origin must send the whole object")
		}
		if seen[strings.ToLower(name)] {
			at.Refuse(fmt.Sprintf("%s changes %.80s twice", field.Key, name), "set replaces a field, so keep one")
		}
		seen[strings.ToLower(name)] = true
		if edits = edits.With(name, line); len(edits.Remove) > maxEdits || len(edits.Set) > maxEditBytes {
			at.Refuse(fmt.Sprintf("%s is over the limit of %d fields or %d KiB", field.Key, maxEdits, maxEditBytes>>10), "have the origin send them")
		}
	}
	for _, part := range field.Want(document.Map, form).Fields {
		switch part.Key {
		case "set":
			for _, f := range part.Want(document.Map, "write Name: value under it, with no dash").Fields {
				value := strings.TrimSpace(f.Scalar().Text)
				if !httpguts.ValidHeaderFieldValue(value) {
					f.Value.Refuse(fmt.Sprintf("the value of %.80s has a line break or a control character", f.Key), "write it on one line, or fold it with >")
				}
				edit(f.Value, f.Key, object.Field(f.Key, value))
			}
		case "remove":
			eachWord(part, func(at *document.Value, name string) { edit(at, name, "") })
		default:
			part.Unknown([]string{"set", "remove"}, form)
		}
	}
	return edits
}

// eachWord reads a list whose items, as those of a flag, may have commas in turn.
func eachWord(field document.Field, do func(at *document.Value, word string)) {
	for _, item := range field.Scalars() {
		for word := range strings.SplitSeq(item.Text, ",") {
			if word = strings.TrimSpace(word); word != "" {
				do(item, word)
			}
		}
	}
}
