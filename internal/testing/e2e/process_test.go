package e2e

import (
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"
)

// process is a child of the script, whose output goes to a file.
type process struct {
	name    string
	cmd     *exec.Cmd
	logFile string
	done    chan struct{}
	// role is set if it is a node.
	role string
	// mayExit is set once the script has told it to end, or expects it to.
	mayExit, frozen bool
}

// start runs a program with the script's COLDFRAME_SECRET, and the given variables.
func (w *world) start(name string, env []string, program string, args ...string) *process {
	if old := w.processes[name]; old != nil && !old.exited() {
		w.ts.Fatalf("%s is running already", name)
	}
	log, err := os.CreateTemp(w.ts.Getenv("TMPDIR"), name+"-*.log")
	w.ts.Check(err)
	defer log.Close()

	cmd := exec.Command(program)
	for _, arg := range args {
		cmd.Args = append(cmd.Args, w.withAddresses(arg))
	}
	// Go's own resolver asks no server about a name that is not well formed.
	cmd.Env = append([]string{"GODEBUG=netdns=go"}, env...)
	for _, variable := range []string{"COLDFRAME_SECRET", "GORACE", "TMPDIR"} {
		cmd.Env = append(cmd.Env, variable+"="+w.ts.Getenv(variable))
	}
	cmd.Dir, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = w.ts.MkAbs("."), log, log, childAttributes()
	forking.Lock()
	err = cmd.Start()
	forking.Unlock()
	w.ts.Check(err)

	p := &process{name: name, cmd: cmd, logFile: log.Name(), done: make(chan struct{})}
	w.processes[name], w.started = p, append(w.started, p)
	w.running.Go(func() {
		_ = cmd.Wait() // the result is in cmd.ProcessState
		close(p.done)
	})
	return p
}

func findProgram(name string) (string, error) {
	if path, err := exec.LookPath(name); err == nil {
		return path, nil
	}
	return exec.LookPath("/usr/sbin/" + name) // not on an ordinary user's PATH
}

func (w *world) awaitListener(name string) error {
	return poll(func() error {
		conn, err := net.Dial("tcp", w.address(name))
		if err == nil {
			conn.Close()
		}
		return err
	})
}

func (p *process) exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// exits waits for the process to end with the status.
func (p *process) exits(status string) error {
	p.mayExit = true
	select {
	case <-p.done:
	case <-time.After(patience):
		return fmt.Errorf("%s is still running", p.name)
	}
	if strconv.Itoa(p.cmd.ProcessState.ExitCode()) != status {
		return fmt.Errorf("%s ended with %v, want status %s", p.name, p.cmd.ProcessState, status)
	}
	return nil
}

func (p *process) log() string {
	text, err := os.ReadFile(p.logFile)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

var crash = regexp.MustCompile(`DATA RACE|panic|(?m)^fatal error:`)

// endProcesses kills the children, fails the script if one has crashed, and shows their logs if it has failed.
func (w *world) endProcesses(t testing.TB) {
	for _, p := range w.started {
		if p.exited() && !p.mayExit {
			t.Errorf("%s ended by itself: %v", p.name, p.cmd.ProcessState)
		}
		_ = p.cmd.Process.Kill() // fails if it has ended
	}
	for _, p := range w.started {
		<-p.done
		if found := crash.FindString(p.log()); found != "" {
			t.Errorf("the log of %s has %q", p.name, found)
		}
	}
	if t.Failed() {
		for _, p := range w.started {
			t.Logf("log of %s:\n%s", p.name, p.log())
		}
	}
}

func (w *world) process(name string) *process {
	p := w.processes[name]
	if p == nil {
		w.ts.Fatalf("no process is called %q", name)
	}
	return p
}

func (w *world) cmdLaunch(args []string) error {
	w.need(len(args) >= 2, "launch NAME ARGUMENT...")
	w.start(args[0], nil, binary, args[1:]...)
	return nil
}

func (w *world) cmdRun(args []string) error {
	w.need(len(args) >= 3, "run STATUS REGEXP ARGUMENT...")
	p := w.start("run", w.commandEnv, binary, args[2:]...)
	if err := p.exits(args[0]); err != nil {
		return fmt.Errorf("%w: %s", err, p.log())
	}
	return w.cmdLog([]string{p.name, args[1]})
}

func (w *world) cmdSignal(args []string) error {
	signals := map[string]syscall.Signal{
		"kill": syscall.SIGKILL, "term": syscall.SIGTERM, "interrupt": syscall.SIGINT, "hup": syscall.SIGHUP,
		"freeze": syscall.SIGSTOP, "thaw": syscall.SIGCONT, "usr1": syscall.SIGUSR1,
	}
	w.need(len(args) == 2 && signals[args[1]] != 0, "signal NAME kill|term|interrupt|hup|freeze|thaw|usr1")
	p := w.process(args[0])
	w.ts.Check(p.cmd.Process.Signal(signals[args[1]]))
	switch args[1] {
	case "kill":
		return p.exits("-1")
	case "freeze":
		p.frozen = true
		// Its threads run on until one of them has taken the signal.
		for {
			if _, err := syscall.Wait4(p.cmd.Process.Pid, nil, syscall.WUNTRACED, nil); !errors.Is(err, syscall.EINTR) {
				return err
			}
		}
	case "hup", "usr1":
	case "thaw":
		p.frozen = false
	default:
		p.mayExit = true
	}
	return nil
}

func (w *world) cmdExited(args []string) error {
	w.need(len(args) == 2, "exited NAME STATUS")
	return w.process(args[0]).exits(args[1])
}

func (w *world) cmdLog(args []string) error {
	w.need(len(args) == 2 || len(args) == 3, "log NAME REGEXP [BOUND]")
	text := w.process(args[0]).log()
	found := w.search(args[1], text)
	if len(args) == 3 {
		count := len(regexp.MustCompile("(?m)"+args[1]).FindAllString(text, -1))
		return w.compare("matches in the log", float64(count), args[2])
	}
	if !found {
		return fmt.Errorf("the log of %s has no match for %#q", args[0], args[1])
	}
	return nil
}
