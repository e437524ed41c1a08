package object

import (
	"cmp"
	"net/netip"
)

// Socket is what is known of a client's connection.
type Socket struct {
	// Remote and Local are its two ends.
	Remote, Local netip.AddrPort
	// Source and Destination are the ends that a PROXY header has named, if one has.
	Source, Destination netip.AddrPort
	// Secure is set if the client speaks TLS, to this node or to that proxy.
	Secure bool
}

// Client returns whom the connection is from.
func (s *Socket) Client() netip.AddrPort { return cmp.Or(s.Source, s.Remote) }

// Server returns the address that the client has connected to.
func (s *Socket) Server() netip.AddrPort { return cmp.Or(s.Destination, s.Local) }
