package e2e

import (
	"cmp"
	"fmt"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// namespace is a network namespace. It lasts while it is open, or anything is in it.
type namespace struct{ *os.File }

func newNamespace() (*namespace, error) {
	ns := new(namespace)
	return ns, away(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		ns.File, err = os.Open(threadNamespace)
		return err
	})
}

// path is the name by which a child can open the namespace.
func (ns *namespace) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.Fd()) }

// within runs f so that the sockets and children that it makes are in the namespace.
func (ns *namespace) within(f func() error) error {
	return away(func() (err error) {
		raw, _ := ns.SyscallConn() // it fails only for a nil file
		closed := raw.Control(func(fd uintptr) { err = unix.Setns(int(fd), unix.CLONE_NEWNET) })
		return cmp.Or(closed, err)
	}, f)
}

// away runs f on a thread that has left its namespace, and then takes the thread back.
func away(leave, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := leave(); err != nil {
		return err
	}
	defer func() {
		if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
			panic(err) // the thread must not go on to serve other goroutines
		}
	}()
	return f()
}
