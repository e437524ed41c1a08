//go:build !linux

package e2e

import "net"

func socketAt(_, _ net.Addr) string { return "" }
