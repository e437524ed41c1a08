//go:build race

package rawconn

import (
	"runtime"
	"unsafe"
)

// The race detector sees what the kernel reads and writes only if it is told.

func kernelReads(p []byte)  { runtime.RaceReadRange(unsafe.Pointer(unsafe.SliceData(p)), len(p)) }
func kernelWrites(p []byte) { runtime.RaceWriteRange(unsafe.Pointer(unsafe.SliceData(p)), len(p)) }
