package main

import (
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of times in /proc. It is fixed by the kernel's ABI,
// whatever the rate of its timer.
const tick = 10 * time.Millisecond

type processStat struct {
	parent int
	// cpu is the user and system time of all its threads, and of the children
	// it has reaped: a worker that exits takes nothing out of the sum.
	cpu time.Duration
}

type processTable map[int]processStat

func readProcessTable(proc fs.FS) (processTable, error) {
	entries, err := fs.ReadDir(proc, ".")
	if err != nil {
		return nil, err
	}
	table := processTable{}
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		line, err := fs.ReadFile(proc, entry.Name()+"/stat")
		if err != nil {
			continue // it has just exited, or is another user's
		}
		if table[pid], err = parseStat(string(line)); err != nil {
			return nil, fmt.Errorf("/proc/%d/stat: %w", pid, err)
		}
	}
	return table, nil
}

// parseStat reads a line of /proc/PID/stat. Field numbers are those of proc(5).
func parseStat(line string) (processStat, error) {
	const state, ppid, utime, cstime = 3, 4, 14, 17

	// The command's name comes before these, and may hold spaces and parentheses.
	fields := strings.Fields(line[strings.LastIndexByte(line, ')')+1:])
	if len(fields) <= cstime-state {
		return processStat{}, fmt.Errorf("too few fields in %q", line)
	}
	parent, err := strconv.Atoi(fields[ppid-state])
	if err != nil {
		return processStat{}, err
	}
	stat := processStat{parent: parent}
	for _, text := range fields[utime-state : cstime-state+1] {
		ticks, err := strconv.ParseInt(text, 10, 64)
		if err != nil {
			return processStat{}, err
		}
		stat.cpu += time.Duration(ticks) * tick
	}
	return stat, nil
}

// treeTime is the CPU time of root and all its descendants.
func (t processTable) treeTime(root int) time.Duration {
	total := t[root].cpu
	for pid, stat := range t {
		if stat.parent == root {
			total += t.treeTime(pid)
		}
	}
	return total
}
