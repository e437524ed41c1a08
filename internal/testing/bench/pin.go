package main

import (
	"cmp"
	"context"
	"os"
	"strconv"
	"strings"
)

// move puts every thread of a process on the CPUs.
func (b *benchmark) move(ctx context.Context, pid int, cpus ...int) error {
	list := make([]string, len(cpus))
	for i, cpu := range cpus {
		list[i] = strconv.Itoa(cpu)
	}
	_, err := runProcess(ctx, b.dir, b.tools[tasksetProgram].path, "--all-tasks", "--cpu-list", "--pid", strings.Join(list, ","), strconv.Itoa(pid))
	return err
}

// pinSelf moves this process to the load's core, since the origin is part of the load.
func (b *benchmark) pinSelf(ctx context.Context) (unpin func(), err error) {
	cpus, err := allowedCPUs()
	if err != nil {
		return nil, err
	}
	return func() { _ = b.move(ctx, os.Getpid(), cpus...) }, b.move(ctx, os.Getpid(), b.machine.loadCPU)
}

// onBothCores lends the load's core to the server's processes and their children during work.
func (in *instance) onBothCores(ctx context.Context, work func() error) error {
	moveAll := func(cpus ...int) error {
		table, err := readProcessTable()
		for pid, stat := range table {
			for _, p := range in.processes {
				if pid == p.pid || stat.PPID == p.pid {
					err = cmp.Or(err, in.move(ctx, pid, cpus...))
				}
			}
		}
		return err
	}
	if err := moveAll(in.machine.serverCPU, in.machine.loadCPU); err != nil {
		return err
	}
	return cmp.Or(work(), moveAll(in.machine.serverCPU))
}
