package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
)

// mixOrder is what each connection asks for, over and over: 80% hits, 15% passes and 5% misses.
const mixOrder = "hhhphhhhmhhphhhhhphh"

// mixKiB are the sizes of the files that are hit and missed. As on a web page, most are small and most bytes are in a few:
// 25% have 1 KiB, 25% 4 KiB, 20% 12 KiB, 15% 32 KiB, 10% 80 KiB and 5% 300 KiB. The mean is 31 KiB.
var mixKiB = [...]int{1, 4, 12, 32, 1, 80, 4, 12, 1, 32, 4, 300, 1, 12, 4, 80, 1, 32, 4, 12}

const (
	largestFile = 300 << 10
	meanFile    = 31 << 10
	mixPassSize = 4 << 10

	// Files are numbered. The first are those that are hit, at random, and each miss takes a new one.
	filePrefix = "/static/v3/file-"
	hotFiles   = 10 * len(mixKiB)
)

func (o *origin) file(number int) query {
	return query{filePrefix + strconv.Itoa(number), browserFields, o.body[:mixKiB[number%len(mixKiB)]<<10]}
}

func (o *origin) files(first, n int) []query {
	queries := make([]query, n)
	for i := range queries {
		queries[i] = o.file(first + i)
	}
	return queries
}

// serveMix sends the heads of a site that has the usual validators and security fields.
func serveMix(o *origin, w http.ResponseWriter, r *http.Request) {
	h, cookie := w.Header(), r.Header.Get("Cookie")
	h.Set("Server", "Apache")
	h.Set("Vary", "Accept-Encoding")
	h.Set("Strict-Transport-Security", "max-age=31536000; includeSubDomains")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "SAMEORIGIN")
	h.Set("Referrer-Policy", "strict-origin-when-cross-origin")
	if strings.HasPrefix(r.URL.Path, privatePrefix) {
		if strings.Contains(cookie, sessionID) {
			o.passes.Add(1)
		}
		h.Set("Cache-Control", "private")
		h.Set("Content-Type", "text/html; charset=utf-8")
		h.Set("Content-Security-Policy", "default-src 'self'; img-src 'self' data: https:; frame-ancestors 'self'")
		writeBody(w, o.body[:mixPassSize])
		return
	}
	if cookie != "" {
		http.Error(w, "a response that will be shared must not be asked for with cookies", http.StatusBadRequest)
		return
	}
	o.misses.Add(1)
	body, name := o.body, strings.TrimPrefix(r.URL.Path, filePrefix)
	if number, err := strconv.ParseUint(name, 10, 31); err == nil {
		body = o.file(int(number)).body
	}
	h.Set("Cache-Control", publicControl)
	h.Set("Content-Type", "image/webp")
	h.Set("ETag", `"63f1c2a9b7e40-`+name+`"`)
	h.Set("Last-Modified", "Tue, 14 Nov 2023 22:13:20 GMT")
	h.Set("Accept-Ranges", "bytes")
	writeBody(w, body)
}

// askAll sends the queries on one connection.
func (in *instance) askAll(ctx context.Context, queries []query) error {
	c, err := dialHTTP2(ctx, in.addr, sameTLS())
	if err != nil {
		return err
	}
	defer c.Close()
	_, err = c.ask(in.workload.streams, each(queries...))
	return err
}

// fillMix fills the cache, so that each miss evicts. The hot files are asked for all along, and so stay.
func (in *instance) fillMix(ctx context.Context) error {
	const batch = 1000
	var queries []query
	for in.nextPage = hotFiles; in.nextPage*meanFile < cacheMiB*mib; in.nextPage += batch {
		queries = append(queries, in.origin.files(in.nextPage, batch)...)
		queries = append(queries, in.origin.files(0, hotFiles)...)
	}
	return within("filling", in.askAll(ctx, queries))
}

// mixRound checks every body, the shares by the origin's counts, and that the last misses were stored.
func (in *instance) mixRound(ctx context.Context, d time.Duration) (sample, error) {
	o, w := in.origin, in.workload
	passes, misses := o.passes.Load(), o.misses.Load()
	var newFiles atomic.Int64
	s, err := in.drive(d, func(connection int, end time.Time) ([]time.Duration, error) {
		c, err := dialHTTP2(ctx, in.addr, sameTLS())
		if err != nil {
			return nil, err
		}
		defer c.Close()
		turn, random := connection, rand.New(rand.NewPCG(uint64(connection), 0))
		return c.ask(w.streams, func() (query, bool) {
			if ctx.Err() != nil || time.Now().After(end) {
				return query{}, false
			}
			switch turn++; mixOrder[turn%len(mixOrder)] {
			case 'p':
				return query{privatePath(random.IntN(privatePages)), loggedInFields, o.body[:mixPassSize]}, true
			case 'm':
				return o.file(in.nextPage + int(newFiles.Add(1)) - 1), true
			default:
				return o.file(random.IntN(hotFiles)), true
			}
		})
	})
	in.nextPage += int(newFiles.Load())
	if err != nil {
		return s, err
	}
	if err := w.checkShares(s.requests, o.passes.Load()-passes, o.misses.Load()-misses); err != nil {
		return s, err
	}
	misses = o.misses.Load()
	if err := in.askAll(ctx, o.files(in.nextPage-len(mixKiB), len(mixKiB))); err != nil {
		return s, err
	}
	if again := o.misses.Load() - misses; again > 0 {
		return s, fmt.Errorf("%d of the last %d misses were not stored", again, len(mixKiB))
	}
	return s, nil
}

// checkShares takes what the origin has counted during a round.
func (w workload) checkShares(responses, passes, misses int64) error {
	// Each connection stops anywhere in mixOrder, and a full cache may drop a hot file now and then.
	slack := int64(w.connections) + responses/1000
	near := func(got int64, kind string) bool {
		want := responses * int64(strings.Count(mixOrder, kind)) / int64(len(mixOrder))
		return want-slack <= got && got <= want+slack
	}
	if !near(passes, "p") || !near(misses, "m") {
		return fmt.Errorf("of %d responses the origin saw %d passes and %d misses, want 15%% and 5%%", responses, passes, misses)
	}
	return nil
}
