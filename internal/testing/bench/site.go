package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// The site is a shop of numbered pages. Each has a tag of its own, and that of
// its category; every tenth is on sale.
const (
	siteHost               = "shop.example"
	pagePrefix, pageSuffix = "/catalog/item-", ".html"
	pageSize               = 128
	perCategory            = 10
	saleTag, saleEvery     = "sale", 10

	// memoryPerPage is more than a copy takes, so that none is evicted.
	memoryPerPage = 4 << 10
)

func pagePath(page int) string { return pagePrefix + strconv.Itoa(page) + pageSuffix }

func categoryTag(category int) string { return "cat_c_" + strconv.Itoa(category) }

func pageTags(path string) string {
	number := strings.TrimSuffix(strings.TrimPrefix(path, pagePrefix), pageSuffix)
	page, _ := strconv.Atoi(number) // any other path counts as page 0
	tags := "cat_p_" + number + "," + categoryTag(page/perCategory)
	if page%saleEvery == 0 {
		tags += "," + saleTag
	}
	return tags
}

// series returns n numbers from first on, step apart.
func series(first, n, step int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = first + i*step
	}
	return numbers
}

// together runs f for each number below n at once, and returns one of the errors.
func together(n int, f func(i int) error) error {
	var running errgroup.Group
	for i := range n {
		running.Go(func() error { return f(i) })
	}
	return running.Wait()
}

// fill has the cluster fetch its first pages, and checks that it keeps them all.
func (in *instance) fill(ctx context.Context, pages int) error {
	began := time.Now()
	if err := in.read(ctx, in.addr, series(0, pages, 1), pages); err != nil {
		return fmt.Errorf("filling: %w", err)
	}
	fmt.Fprintf(in.progress, "filled %s with %d copies in %.1f s\n", in.title, pages, time.Since(began).Seconds())
	return in.holds(ctx, pages)
}

// read gets the pages from an edge, and checks how many of them reached the origin.
func (in *instance) read(ctx context.Context, edge string, pages []int, misses int) error {
	const connections = 32
	shares := slices.Collect(slices.Chunk(pages, len(pages)/connections+1))
	before := in.origin.fetches.Load()
	if err := together(len(shares), func(i int) error { return in.pipeline(ctx, edge, shares[i]) }); err != nil {
		return err
	}
	if got := int(in.origin.fetches.Load() - before); got != misses {
		return fmt.Errorf("%d of %d pages reached the origin, want %d", got, len(pages), misses)
	}
	return nil
}

func (in *instance) pipeline(ctx context.Context, edge string, pages []int) error {
	const depth = 64 // few enough to fit a socket's buffer, so sending never waits for reading
	conn, err := dial(ctx, edge)
	if err != nil {
		return err
	}
	defer conn.Close()
	for batch := range slices.Chunk(pages, depth) {
		var requests strings.Builder
		for _, page := range batch {
			requests.WriteString(request(http.MethodGet, pagePath(page)))
		}
		if err := conn.send(requests.String()); err != nil {
			return err
		}
		for _, page := range batch {
			if err := in.origin.receivePage(conn, page); err != nil {
				return err
			}
		}
	}
	return nil
}

func (o *origin) readPage(conn *client, page int) error {
	if err := conn.send(request(http.MethodGet, pagePath(page))); err != nil {
		return err
	}
	return o.receivePage(conn, page)
}

func (o *origin) receivePage(conn *client, page int) error {
	status, body, err := conn.receive()
	if err != nil {
		return fmt.Errorf("GET %s: %w", pagePath(page), err)
	}
	if status != http.StatusOK || !bytes.Equal(body, o.body) {
		return fmt.Errorf("GET %s: status %d and %d bytes, want 200 and the origin's body", pagePath(page), status, len(body))
	}
	return nil
}
