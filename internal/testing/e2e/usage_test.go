package e2e

import (
	"fmt"
	"io"
	"strconv"
	"strings"
)

// A node opens some connections to its peers only when it first needs them.
const (
	spareGoroutines  = 12
	spareDescriptors = 4
)

// usage is what a node's process holds, by its own metrics.
type usage struct {
	// started tells the processes of one node apart.
	started                 float64
	resident, heap, stored  float64
	goroutines, descriptors float64
}

// usageAt may be called by any goroutine.
func usageAt(admin string) (u usage, err error) {
	resp, err := adminClient.Get("http://" + admin + "/metrics")
	if err != nil {
		return u, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		return u, err
	}
	for name, into := range map[string]*float64{
		"process_start_time_seconds": &u.started, "process_resident_memory_bytes": &u.resident, "go_memstats_heap_alloc_bytes": &u.heap,
		`coldframe_memory_bytes{use="copies"}`: &u.stored, "go_goroutines": &u.goroutines, "process_open_fds": &u.descriptors,
	} {
		_, rest, _ := strings.Cut(string(body), "\n"+name+" ")
		value, _, _ := strings.Cut(rest, "\n")
		if *into, err = strconv.ParseFloat(value, 64); err != nil {
			return u, fmt.Errorf("%s: %w", name, err)
		}
	}
	return u, nil
}

func (w *world) cmdBaseline(args []string) error {
	w.baseline = map[string]usage{}
	for _, node := range args {
		u, err := usageAt(w.address(node + ".admin"))
		w.ts.Check(err)
		w.baseline[node] = u
	}
	return nil
}

func (w *world) cmdReleased(args []string) error {
	w.need(len(args) == 0 && len(w.baseline) > 0, "released, after baseline NODE...")
	for node, base := range w.baseline {
		u, err := usageAt(w.address(node + ".admin"))
		w.ts.Check(err)
		if u.goroutines > base.goroutines+spareGoroutines || u.descriptors > base.descriptors+spareDescriptors {
			return fmt.Errorf("%s has %v goroutines and %v descriptors, and had %v and %v", node, u.goroutines, u.descriptors, base.goroutines, base.descriptors)
		}
	}
	return nil
}
