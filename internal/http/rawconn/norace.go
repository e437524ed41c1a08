//go:build !race

package rawconn

func kernelReads([]byte)  {}
func kernelWrites([]byte) {}
