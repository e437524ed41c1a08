package main

import (
	"testing"
	"testing/fstest"
)

func TestPlanMachine(t *testing.T) {
	root := fstest.MapFS{
		"proc/cpuinfo":              {Data: []byte("model\t\t: 1\nmodel name\t: AMD EPYC\n")},
		"proc/meminfo":              {Data: []byte("MemTotal:       16777216 kB\n")},
		"proc/sys/kernel/osrelease": {Data: []byte("6.1.0\n")},

		"sys/devices/system/cpu/cpu2/topology/thread_siblings_list": {Data: []byte("2-3\n")},
		"sys/devices/system/cpu/cpu3/topology/thread_siblings_list": {Data: []byte("2-3\n")},
		"sys/devices/system/cpu/cpu4/topology/thread_siblings_list": {Data: []byte("4-5\n")},
	}
	for _, c := range []struct {
		name string
		cpus []int
		want machine
	}{
		{"skips a sibling", []int{2, 3, 4}, machine{"AMD EPYC, 3 CPUs, 16 GiB, Linux 6.1.0", 2, 4, false}},
		{"only siblings", []int{2, 3}, machine{"AMD EPYC, 2 CPUs, 16 GiB, Linux 6.1.0", 2, 3, true}},
		{"unknown topology", []int{8, 9}, machine{"AMD EPYC, 2 CPUs, 16 GiB, Linux 6.1.0", 8, 9, false}},
	} {
		if got, err := planMachine(root, c.cpus); err != nil || got != c.want {
			t.Errorf("%s: got %+v, %v; want %+v", c.name, got, err, c.want)
		}
	}

	_, err := planMachine(root, []int{2})
	wantError(t, err, "only one CPU")
}
