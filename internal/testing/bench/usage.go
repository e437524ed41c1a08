package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// usage is what one node takes. It is read from outside, so reading adds nothing to it.
type usage struct {
	cpu time.Duration
	// rpcBytes were sent to peers by gRPC, with TLS.
	rpcBytes    float64
	connections int // for gRPC, in and out
	residentMiB float64
}

// usageDuring returns each node's CPU time and bytes during work, and its connections and memory after it.
func (in *instance) usageDuring(ctx context.Context, work func() error) ([]usage, error) {
	before, err := in.usage(ctx)
	if err != nil {
		return nil, err
	}
	if err := work(); err != nil {
		return nil, err
	}
	after, err := in.usage(ctx)
	for i := range after {
		after[i].cpu -= before[i].cpu
		after[i].rpcBytes -= before[i].rpcBytes
	}
	return after, err
}

func (in *instance) usage(ctx context.Context) ([]usage, error) {
	ss, err := ssProgram.find()
	if err != nil {
		return nil, err
	}
	var ports []string
	for _, n := range in.nodes {
		ports = append(ports, "src "+n.rpc, "dst "+n.rpc)
	}
	sockets, err := runProcess(ctx, in.dir, ss, "--tcp", "--info", "--numeric", "--processes", "--oneline",
		"state", "established", strings.Join(ports, " or "))
	if err != nil {
		return nil, fmt.Errorf("ss: %w", err)
	}
	table, err := readProcessTable()
	if err != nil {
		return nil, err
	}
	all := make([]usage, len(in.processes))
	for i, p := range in.processes {
		u := &all[i]
		u.cpu = table.treeTime(p.pid)
		u.connections, u.rpcBytes = sentBy(sockets, p.pid)
		if u.residentMiB, err = memoryStatus(p.pid, "VmRSS"); err != nil {
			return nil, err
		}
	}
	return all, nil
}

var bytesSent = regexp.MustCompile(`bytes_sent:(\d+)`)

// sentBy adds up a process's sockets in the output of ss.
func sentBy(sockets string, pid int) (connections int, bytes float64) {
	for line := range strings.Lines(sockets) {
		if !strings.Contains(line, fmt.Sprintf("pid=%d,", pid)) {
			continue
		}
		connections++
		if match := bytesSent.FindStringSubmatch(line); match != nil {
			n, _ := strconv.ParseFloat(match[1], 64)
			bytes += n
		}
	}
	return connections, bytes
}

// printUsage prints the median and the highest of each role, divided by so many units.
func (in *instance) printUsage(out io.Writer, all []usage, unit string, units float64) {
	figures := []func(usage) float64{
		func(u usage) float64 { return float64(u.cpu.Microseconds()) / units },
		func(u usage) float64 { return u.rpcBytes / units },
		func(u usage) float64 { return float64(u.connections) },
		func(u usage) float64 { return u.residentMiB },
	}
	fmt.Fprintf(out, "%-16s%19s%19s%19s%19s\n", "median (highest)",
		"CPU µs/"+unit, "gRPC bytes/"+unit, "gRPC connections", "resident MiB")
	for _, role := range slices.Compact(slices.Clone(in.roles)) {
		fmt.Fprintf(out, "%-16s", role)
		for _, figure := range figures {
			var values []float64
			for i, u := range all {
				if in.nodes[i].role == role {
					values = append(values, figure(u))
				}
			}
			fmt.Fprintf(out, "%19s", fmt.Sprintf("%.0f (%.0f)", median(values), slices.Max(values)))
		}
		fmt.Fprintln(out)
	}
}

// loopback has the machine's counts. The kernel keeps none of a process's datagrams, or of its closed sockets.
type loopback struct{ bytes, datagrams float64 }

func readLoopback() (l loopback, err error) {
	if l.bytes, err = readNumber("/proc/net/dev", `\blo: *(\d+)`); err != nil {
		return l, err
	}
	l.datagrams, err = readNumber("/proc/net/snmp", `Udp: \d+ \d+ \d+ (\d+)`) // OutDatagrams
	return l, err
}

// readNumber returns what the pattern captures in the file.
func readNumber(path, pattern string) (float64, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return 0, err
	}
	match := regexp.MustCompile(pattern).FindSubmatch(text)
	if match == nil {
		return 0, fmt.Errorf("%s has nothing like %q", path, pattern)
	}
	return strconv.ParseFloat(string(match[1]), 64)
}
