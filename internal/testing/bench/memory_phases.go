package main

import (
	"context"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strconv"
	"sync/atomic"
	"time"
)

var bigAsset = asset{name: "big", size: 600 * mib, ttl: 600}

// maxGoingOn bounds a phase: of the stalled readers, as many go on as this many bytes allow.
const maxGoingOn = 2000 * mib

// churn sends ten times the budget through the edges.
func churn(ctx context.Context, in *instance) (string, error) {
	requests, err := in.browse(ctx, "churn", 10*int64(in.memory.mib)*mib)
	return fmt.Sprintf("%d requests", requests), err
}

// browse has 16 clients read new assets of so many bytes in all, a third of them twice. They
// are from 1 KiB to an eighth of the budget, live from 1 s to 10 minutes, and a quarter are chunked.
func (in *instance) browse(ctx context.Context, prefix string, total int64) (int64, error) {
	var requests, read atomic.Int64
	err := together(16, func(worker int) error {
		c, err := in.visit(ctx, in.edges[worker%len(in.edges)], browserWindow)
		if err != nil {
			return err
		}
		defer c.Close()
		random := rand.New(rand.NewPCG(uint64(worker), 0))
		for i := 0; read.Load() < total; i++ {
			// Most are small, and most of the bytes are in the large ones.
			scale := math.Pow(random.Float64(), 4)
			a := asset{
				name: fmt.Sprintf("%s-%d-%d", prefix, worker, i), size: int64(1024 * math.Pow(float64(in.memory.mib)*1024/8, scale)),
				ttl: []int{1, 5, 600}[random.IntN(3)], chunked: random.IntN(4) == 0,
			}
			read.Add(a.size)
			for range 1 + random.IntN(3)/2 {
				if requests.Add(1); err == nil {
					err = a.fetch(c)
				}
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return requests.Load(), err
}

func readBig(ctx context.Context, in *instance) (string, error) {
	c, err := in.visit(ctx, in.edges[0], browserWindow)
	if err != nil {
		return "", err
	}
	defer c.Close()
	began := time.Now()
	err = bigAsset.fetch(c)
	return fmt.Sprintf("%.0f MiB/s", float64(bigAsset.size/mib)/time.Since(began).Seconds()), err
}

// meanwhile has other clients turn the cache over.
func (in *instance) meanwhile(ctx context.Context) (string, error) {
	requests, err := in.browse(ctx, "meanwhile"+strconv.FormatInt(time.Now().UnixNano(), 36), 3*int64(in.memory.mib)*mib)
	if err != nil {
		return "", fmt.Errorf("another client: %w", err)
	}
	return fmt.Sprintf("%d other requests", requests), nil
}

// stalled is a phase whose readers take the head and stop. Later they go on, and must get their whole bodies.
func stalled(assetOf func(reader int) asset) func(context.Context, *instance) (string, error) {
	return func(ctx context.Context, in *instance) (string, error) {
		bodies := make([]io.Reader, in.memory.readers)
		clients, hangUp, err := in.visitors(ctx, in.memory.readers, func(i int, v visitor) (err error) {
			bodies[i], err = v.open(assetOf(i))
			return err
		})
		defer hangUp()
		if err != nil {
			return "", err
		}
		note, err := in.meanwhile(ctx)
		if err != nil {
			return "", err
		}
		goingOn := min(in.memory.readers, int(maxGoingOn/assetOf(0).size))
		return fmt.Sprintf("%s; %d readers went on", note, goingOn), together(goingOn, func(i int) error {
			return assetOf(i).finish(clients[i], bodies[i])
		})
	}
}

// stallUploads has each client send half of its body, and the rest later.
func stallUploads(ctx context.Context, in *instance) (string, error) {
	upload := func(i int) asset { return asset{name: "upload" + strconv.Itoa(i), size: mib} }
	clients, hangUp, err := in.visitors(ctx, in.memory.readers, func(i int, v visitor) error { return v.beginUpload(upload(i)) })
	defer hangUp()
	if err != nil {
		return "", err
	}
	note, err := in.meanwhile(ctx)
	if err != nil {
		return "", err
	}
	return note + "; all uploads went on", together(in.memory.readers, func(i int) error {
		if err := clients[i].SetDeadline(time.Now().Add(4 * replyTimeout)); err != nil {
			return err
		}
		return clients[i].endUpload(upload(i))
	})
}

// holdIdle has each connection take a hit and stay open.
func holdIdle(ctx context.Context, in *instance) (string, error) {
	page := asset{name: "page", size: 1024, ttl: 600}
	_, hangUp, err := in.visitors(ctx, 10*in.memory.readers, func(_ int, v visitor) error { return page.fetch(v) })
	defer hangUp()
	if err != nil {
		return "", err
	}
	// A node at its cap closes only connections that have waited 1 s, and the crowd can arrive in less.
	time.Sleep(time.Second)
	open, err := in.edges[0].metric(ctx, "coldframe_client_connections")
	if err != nil {
		return "", err
	}
	resident, err := memoryStatus(in.processes[len(in.nodes)-len(in.edges)].pid, "VmRSS")
	if err != nil {
		return "", err
	}
	note, err := in.meanwhile(ctx)
	return fmt.Sprintf("%d connections open at %.0f MiB; then %s", open, resident, note), err
}
