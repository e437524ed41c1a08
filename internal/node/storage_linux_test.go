package node

import (
	"bytes"
	"os"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// A range must cost the same wherever it lies. The kernel maps a page of this body only once that is read.
func TestARangeReadsNoneOfTheBodyBeforeIt(t *testing.T) {
	const size = 16 << 20
	content, err := unix.Mmap(-1, 0, size, unix.PROT_READ, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = unix.Munmap(content) })
	n := start(t, append(tlsFlags(t, "site.test"), "--origin", site(t))...)
	client := http2Client(t, &balancer{node: n})
	storeBody(t, n, client, "https://site.test", object.BodyIn(&testStorage{file: bytes.NewReader(content), bytes: content}, size))
	if got := getRange(t, client, "https://site.test", "-100"); !bytes.Equal(got, make([]byte, 100)) {
		t.Fatalf("the range is %q", got)
	}
	var mapped byte
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&content[size/2])), uintptr(os.Getpagesize()), uintptr(unsafe.Pointer(&mapped)))
	if errno != 0 || mapped&1 != 0 {
		t.Errorf("the middle of the body has been read (errno %d)", errno)
	}
}
