package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// runH2load is runWrk for HTTP/2. The summary has a p99 only if the responses are logged.
func (in *instance) runH2load(ctx context.Context, d time.Duration) (wrkSummary, error) {
	argv := in.tools.pin(in.machine.loadCPU, in.tools[h2loadProgram].path,
		"--clients", strconv.Itoa(in.workload.connections),
		"--max-concurrent-streams", strconv.Itoa(in.workload.streams),
		"--duration", strconv.Itoa(int(d/time.Second)),
		"--tls13-ciphers", tls.CipherSuiteName(cipherSuite))
	logFile := filepath.Join(in.dir, "h2load.tsv")
	if in.logged {
		defer os.Remove(logFile) // h2load appends
		argv = append(argv, "--log-file", logFile)
	}
	output, err := runProcess(ctx, in.dir, append(argv, in.h2loadRequests()...)...)
	if err != nil {
		return wrkSummary{}, fmt.Errorf("h2load: %w", err)
	}
	s, err := parseH2load(output)
	s.Micros = d.Microseconds()
	if err != nil || !in.logged {
		return s, err
	}
	log, err := os.ReadFile(logFile)
	if err != nil {
		return s, err
	}
	s.P99Micros, err = loggedP99(string(log))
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

// h2loadSuccess matches the report of a run by HTTP/2 with no failure. It captures the number of responses and the bytes of their bodies.
var h2loadSuccess = regexp.MustCompile(
	`(?s)Application protocol: h2\n.* (\d+) succeeded, 0 failed, 0 errored, 0 timeout\n.* 2xx, 0 3xx, 0 4xx, 0 5xx\n.*\((\d+)\) data`)

func parseH2load(output string) (s wrkSummary, err error) {
	match := h2loadSuccess.FindStringSubmatch(output)
	if match == nil {
		return s, fmt.Errorf("h2load had failures, or did not speak HTTP/2:\n%s", output)
	}
	_, err = fmt.Sscan(match[1]+" "+match[2], &s.Requests, &s.Bytes)
	return s, err
}

// loggedP99 reads the log, which has a line for each response, and returns microseconds.
func loggedP99(log string) (int64, error) {
	var times []time.Duration
	for line := range strings.Lines(log) {
		var began, status, micros int64
		if _, err := fmt.Sscan(line, &began, &status, &micros); err != nil {
			return 0, fmt.Errorf("h2load's log %q: %w", line, err)
		}
		times = append(times, time.Duration(micros)*time.Microsecond)
	}
	if len(times) == 0 {
		return 0, errors.New("h2load's log is empty")
	}
	return p99(times).Microseconds(), nil
}
