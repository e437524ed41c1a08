package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"
)

// stopTimeout is the time between SIGTERM and SIGKILL.
const stopTimeout = 5 * time.Second

// A process is a child that leads its own process group. The whole group ends
// with it: on stop, when its context ends, or when it exits by itself.
type process struct {
	pid    int
	log    string // the file that takes its output
	cancel context.CancelFunc
	done   chan struct{}
	err    error // set before done is closed
}

// startProcess runs argv, with its output in a new file in logDir. A file,
// unlike a pipe, needs no reader that would compete for the cores.
func startProcess(ctx context.Context, logDir string, argv []string) (*process, error) {
	log, err := os.CreateTemp(logDir, "*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()

	ctx, cancel := context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr = log, log
	// The user's own settings could join a node to a real cluster.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "COLDFRAME_") })
	cmd.SysProcAttr = ownGroup()
	cmd.Cancel = func() error { return signalGroup(cmd.Process.Pid, syscall.SIGTERM) }
	cmd.WaitDelay = stopTimeout
	if err := cmd.Start(); err != nil {
		cancel()
		return nil, err
	}

	p := &process{pid: cmd.Process.Pid, log: log.Name(), cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		p.err = cmd.Wait()
		// Now and never later: once the group is empty, its id may be reused.
		_ = signalGroup(p.pid, syscall.SIGKILL)
	}()
	return p, nil
}

// runProcess runs argv to its end. The output is returned also if it failed.
func runProcess(ctx context.Context, logDir string, argv ...string) (string, error) {
	p, err := startProcess(ctx, logDir, argv)
	if err != nil {
		return "", err
	}
	defer p.stop()
	<-p.done
	if p.err != nil {
		return p.output(), p.explain(p.err)
	}
	return p.output(), nil
}

func (p *process) stop() {
	p.cancel()
	<-p.done
}

// alive returns nil while the process runs, and then why it does not.
func (p *process) alive() error {
	select {
	case <-p.done:
		return p.explain(fmt.Errorf("ended early: %w", cmp.Or(p.err, errors.New("exit status 0"))))
	default:
		return nil
	}
}

func (p *process) output() string {
	text, _ := os.ReadFile(p.log) // an unreadable log reads as an empty one
	return string(bytes.TrimSpace(text))
}

// explain adds the last lines of output to err, because the log is removed
// with the rest of the run.
func (p *process) explain(err error) error {
	output := p.output()
	if output == "" {
		return err
	}
	lines := strings.Split(output, "\n")
	return fmt.Errorf("%w\n\t%s", err, strings.Join(lines[max(0, len(lines)-20):], "\n\t"))
}
