package e2e

import (
	byteorder "encoding/binary"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// socketAt returns the name under which openFiles lists the socket with these ends, or "".
// It asks the kernel for that one socket (sock_diag(7)): to read them all takes too long on a busy machine.
func socketAt(local, remote net.Addr) string {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.NETLINK_SOCK_DIAG)
	if err != nil {
		return ""
	}
	defer unix.Close(fd)

	const requestSize, inodeOffset, noCookie = unix.SizeofNlMsghdr + 56, unix.SizeofNlMsghdr + 68, ^uint64(0)
	native, from, to := byteorder.NativeEndian, local.(*net.TCPAddr), remote.(*net.TCPAddr)
	request, _ := byteorder.Append(nil, native, unix.NlMsghdr{Len: requestSize, Type: unix.SOCK_DIAG_BY_FAMILY, Flags: unix.NLM_F_REQUEST})
	request = append(request, unix.AF_INET, unix.IPPROTO_TCP, 0, 0, 0xff, 0xff, 0xff, 0xff) // in any state
	request = byteorder.BigEndian.AppendUint16(request, uint16(from.Port))
	request = byteorder.BigEndian.AppendUint16(request, uint16(to.Port))
	for _, ip := range []net.IP{from.IP, to.IP} {
		request = append(append(request, ip.To4()...), make([]byte, 12)...)
	}
	request = native.AppendUint64(native.AppendUint32(request, 0), noCookie)
	if unix.Sendto(fd, request, 0, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}) != nil {
		return ""
	}
	reply := make([]byte, 1024)
	if n, _, err := unix.Recvfrom(fd, reply, 0); err != nil || n < inodeOffset+4 || native.Uint16(reply[4:]) != unix.SOCK_DIAG_BY_FAMILY {
		return ""
	}
	return fmt.Sprintf("socket:[%d]", native.Uint32(reply[inodeOffset:]))
}
