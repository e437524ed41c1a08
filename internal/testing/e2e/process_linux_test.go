package e2e

import "syscall"

// childAttributes has the kernel end a child if the test process dies before it can.
func childAttributes() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
