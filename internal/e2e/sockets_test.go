package e2e

import (
	"bufio"
	byteorder "encoding/binary"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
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

// socketAt returns the name under which openFiles lists the socket with these ends, or "".
func socketAt(local, remote net.Addr) string {
	table, err := os.Open("/proc/net/tcp")
	if err != nil {
		return ""
	}
	defer table.Close()
	const inodeColumn = 9
	ends := kernelNotation(local) + " " + kernelNotation(remote)
	for lines := bufio.NewScanner(table); lines.Scan(); {
		if line := lines.Text(); strings.Contains(line, ends) {
			return "socket:[" + strings.Fields(line)[inodeColumn] + "]"
		}
	}
	return ""
}

func kernelNotation(address net.Addr) string {
	tcp := address.(*net.TCPAddr)
	return fmt.Sprintf("%08X:%04X", byteorder.NativeEndian.Uint32(tcp.IP.To4()), tcp.Port)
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
