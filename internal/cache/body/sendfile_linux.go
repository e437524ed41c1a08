package body

import (
	"errors"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sealedFile returns a file in memory that starts with the content, and can never have another.
func sealedFile(content []byte, huge bool) (*os.File, error) {
	const name, flags = "coldframe-sendfile", unix.MFD_CLOEXEC | unix.MFD_ALLOW_SEALING
	fd, err := unix.MemfdCreate(name, flags|unix.MFD_NOEXEC_SEAL)
	if err != nil {
		fd, err = unix.MemfdCreate(name, flags) // before Linux 6.3
	}
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), name)
	if _, err = file.Write(content); err == nil && huge {
		err = collapse(fd, inHugePages(len(content)))
	}
	if err == nil {
		_, err = unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_WRITE|unix.F_SEAL_GROW|unix.F_SEAL_SHRINK|unix.F_SEAL_SEAL)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return file, nil
}

// collapse pads the file to length, and moves it to huge pages. That takes Linux 6.1, and a mapping that is aligned to one.
func collapse(fd, length int) error {
	if os.Getpagesize() != 4<<10 {
		return errors.ErrUnsupported // a huge page has another size
	}
	if err := unix.Ftruncate(fd, int64(length)); err != nil {
		return err
	}
	reserved, err := unix.Mmap(-1, 0, length+hugePage, unix.PROT_NONE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return err
	}
	aligned := reserved[-uintptr(unsafe.Pointer(&reserved[0]))%hugePage:][:length]
	if _, err = unix.MmapPtr(fd, 0, unsafe.Pointer(&aligned[0]), uintptr(length), unix.PROT_READ, unix.MAP_SHARED|unix.MAP_FIXED); err == nil {
		err = unix.Madvise(aligned, unix.MADV_COLLAPSE)
	}
	return errors.Join(err, unix.Munmap(reserved))
}
