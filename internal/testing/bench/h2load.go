package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// runH2load is runWrk for HTTP/2.
func (in *instance) runH2load(ctx context.Context, d time.Duration) (wrkSummary, error) {
	w := in.workload
	logFile := filepath.Join(in.dir, "h2load.tsv")
	defer os.Remove(logFile) // h2load appends
	argv := in.tools.pin(in.machine.loadCPU, in.tools[h2loadProgram].path,
		"--clients", strconv.Itoa(w.connections),
		"--max-concurrent-streams", strconv.Itoa(w.streams),
		"--duration", strconv.Itoa(int(d/time.Second)),
		"--tls13-ciphers", tls.CipherSuiteName(cipherSuite),
		"--log-file", logFile)
	output, err := runProcess(ctx, in.dir, append(argv, in.h2loadRequests()...)...)
	if err != nil {
		return wrkSummary{}, fmt.Errorf("h2load: %w", err)
	}
	log, err := os.ReadFile(logFile)
	if err != nil {
		return wrkSummary{}, err
	}
	s, err := parseH2load(output, string(log))
	s.Micros = d.Microseconds()
	return s, err
}

// h2loadRequests returns the arguments that say what to ask for. Each connection takes the URLs in turn.
func (in *instance) h2loadRequests() []string {
	if in.workload.source != passed {
		return []string{in.url()}
	}
	args := []string{"--header", in.workload.cookieField()}
	for page := range privatePages {
		args = append(args, in.base()+privatePath(page))
	}
	return args
}

// h2loadSuccess matches the report of a run by HTTP/2 with no failure, and captures the bytes of the bodies.
var h2loadSuccess = regexp.MustCompile(`(?s)Application protocol: h2\n.* 0 failed, 0 errored, 0 timeout\n.*\((\d+)\) data`)

// parseH2load reads the report, and the log that has a line for each response.
func parseH2load(output, log string) (s wrkSummary, err error) {
	match := h2loadSuccess.FindStringSubmatch(output)
	if match == nil {
		return s, fmt.Errorf("h2load had failures, or did not speak HTTP/2:\n%s", output)
	}
	if s.Bytes, err = strconv.ParseInt(match[1], 10, 64); err != nil {
		return s, err
	}
	var times []time.Duration
	for line := range strings.Lines(log) {
		var began, status, micros int64
		if _, err := fmt.Sscan(line, &began, &status, &micros); err != nil {
			return s, fmt.Errorf("h2load's log %q: %w", line, err)
		}
		if status != http.StatusOK {
			s.Status++
		}
		times = append(times, time.Duration(micros)*time.Microsecond)
	}
	if s.Requests = int64(len(times)); s.Requests > 0 {
		s.P99Micros = p99(times).Microseconds()
	}
	return s, nil
}
