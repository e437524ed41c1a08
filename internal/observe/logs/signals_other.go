//go:build !unix

package logs

import (
	"os"
	"syscall"
)

var reopenSignals = []os.Signal{syscall.SIGHUP}
