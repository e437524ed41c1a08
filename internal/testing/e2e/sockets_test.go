package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
)

// canRelay reports whether this system has relayIP, and shows which process has made a connection. Linux does.
func canRelay() bool {
	listener, err := net.Listen("tcp", relayIP+":0")
	if err != nil {
		return false
	}
	defer listener.Close()
	conn, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		return false
	}
	defer conn.Close()
	return socketAt(conn.LocalAddr(), conn.RemoteAddr()) != ""
}

func openFiles(pid int) (names []string) {
	descriptors, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // the pattern is well formed
	for _, descriptor := range descriptors {
		if name, err := os.Readlink(descriptor); err == nil {
			names = append(names, name)
		}
	}
	return names
}
