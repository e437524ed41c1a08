package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"
)

type machine struct {
	description string
	serverCPU   int
	loadCPU     int
	sharedCore  bool // the two CPUs are threads of one core
}

func inspectMachine() (machine, error) {
	cpus, err := allowedCPUs()
	if err != nil {
		return machine{}, err
	}
	return planMachine(os.DirFS("/"), cpus)
}

// planMachine picks CPUs on different cores if it can: threads of one core
// slow each other, which would show as the server's CPU time.
func planMachine(root fs.FS, cpus []int) (machine, error) {
	if len(cpus) < 2 {
		return machine{}, errors.New("only one CPU is available; the server and wrk need one each")
	}
	read := func(path string) string {
		text, _ := fs.ReadFile(root, path) // a container may hide any of these
		return strings.TrimSpace(string(text))
	}
	core := func(cpu int) string {
		return read(fmt.Sprintf("sys/devices/system/cpu/cpu%d/topology/thread_siblings_list", cpu))
	}

	m := machine{serverCPU: cpus[0], loadCPU: cpus[1], sharedCore: true}
	for _, cpu := range cpus[1:] {
		if core(cpu) == "" || core(cpu) != core(m.serverCPU) {
			m.loadCPU, m.sharedCore = cpu, false
			break
		}
	}

	var memoryKiB float64
	_, _ = fmt.Sscan(field(read("proc/meminfo"), "MemTotal"), &memoryKiB)
	m.description = fmt.Sprintf("%s, %d CPUs, %.0f GiB, Linux %s",
		cmp.Or(field(read("proc/cpuinfo"), "model name"), runtime.GOARCH),
		len(cpus), memoryKiB/(1<<20), read("proc/sys/kernel/osrelease"))
	return m, nil
}

// field returns the value of the first "name: value" line with that name.
func field(text, name string) string {
	for line := range strings.Lines(text) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
