package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// wrkScript prints the figures that wrk's own report rounds. It defines only
// done, so wrk runs no Lua for a request or a response.
const wrkScript = `
function done(summary, latency)
	local e = summary.errors
	print(string.format(
		'summary {"requests":%d,"bytes":%d,"micros":%d,"p99Micros":%d,' ..
		'"connect":%d,"read":%d,"write":%d,"timeout":%d,"status":%d}',
		summary.requests, summary.bytes, summary.duration, latency:percentile(99),
		e.connect, e.read, e.write, e.timeout, e.status))
end
`

type wrkSummary struct {
	Requests, Bytes, Micros, P99Micros int64

	Connect, Read, Write, Timeout int64 // socket errors
	Status                        int64 // responses with a status of 400 or more
}

func (in *instance) runWrk(ctx context.Context, d time.Duration) (wrkSummary, error) {
	w := in.workload
	script := filepath.Join(in.dir, "summary.lua")
	if err := os.WriteFile(script, []byte(wrkScript+w.script), 0o600); err != nil {
		return wrkSummary{}, err
	}
	output, err := runProcess(ctx, in.dir, in.tools.pin(in.machine.loadCPU, in.tools[wrkProgram].path,
		"--threads", "1",
		"--connections", strconv.Itoa(w.connections),
		"--duration", fmt.Sprintf("%ds", d/time.Second),
		"--timeout", "10s",
		"--script", script,
		in.url())...)
	if err != nil {
		return wrkSummary{}, fmt.Errorf("wrk: %w", err)
	}
	return parseWrk(output)
}

func parseWrk(output string) (wrkSummary, error) {
	var s wrkSummary
	for line := range strings.Lines(output) {
		if text, ok := strings.CutPrefix(line, "summary "); ok {
			if err := json.Unmarshal([]byte(text), &s); err != nil {
				return s, fmt.Errorf("wrk's summary %q: %w", text, err)
			}
			return s, nil
		}
	}
	return s, fmt.Errorf("wrk printed no summary:\n%s", output)
}

// check refuses a round with any error in it, since failing is faster than
// serving.
func (s wrkSummary) check(bodySize int) error {
	switch {
	case s.Connect+s.Read+s.Write+s.Timeout > 0:
		return fmt.Errorf("wrk had socket errors: connect %d, read %d, write %d, timeout %d",
			s.Connect, s.Read, s.Write, s.Timeout)
	case s.Status > 0:
		return fmt.Errorf("%d of %d responses had an error status", s.Status, s.Requests)
	case s.Requests == 0:
		return errors.New("wrk got no response")
	case s.Bytes < s.Requests*int64(bodySize):
		// wrk counts a 3xx as a success; only the missing bodies show it.
		return fmt.Errorf("responses averaged %d bytes, less than the body's %d", s.Bytes/s.Requests, bodySize)
	}
	return nil
}
