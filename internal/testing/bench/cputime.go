package main

import (
	"time"

	"github.com/prometheus/procfs"
)

// tick is the unit of times in /proc. It is fixed by the kernel's ABI,
// whatever the rate of its timer.
const tick = 10 * time.Millisecond

// A processTable has every process that /proc shows, by its id.
type processTable map[int]procfs.ProcStat

func readProcessTable() (processTable, error) {
	all, err := procfs.AllProcs()
	table := processTable{}
	for _, p := range all {
		if stat, err := p.Stat(); err == nil { // or else it has just exited, or is another user's
			table[p.PID] = stat
		}
	}
	return table, err
}

// treeTime is the user and system time of root and all its descendants. That includes
// the children that they have reaped: a worker that exits takes nothing out of the sum.
func (t processTable) treeTime(root int) time.Duration {
	own := t[root]
	total := time.Duration(int(own.UTime+own.STime)+own.CUTime+own.CSTime) * tick
	for pid, stat := range t {
		if stat.PPID == root {
			total += t.treeTime(pid)
		}
	}
	return total
}
