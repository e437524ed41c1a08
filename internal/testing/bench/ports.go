package main

import (
	"errors"
	"net"
)

// ports hands out loopback addresses for children to bind. It never repeats
// one, which the kernel may do for as long as the child has not bound it.
type ports struct {
	given map[string]bool
}

func (p *ports) assign(addrs ...*string) error {
	for _, addr := range addrs {
		var err error
		if *addr, err = p.next(); err != nil {
			return err
		}
	}
	return nil
}

// next finds a port that is free for both TCP and UDP, as gossip needs.
func (p *ports) next() (string, error) {
	if p.given == nil {
		p.given = map[string]bool{}
	}
	for range 100 {
		tcp, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return "", err
		}
		addr := tcp.Addr().String()
		udp, err := net.ListenPacket("udp", addr)
		tcp.Close()
		if err != nil {
			continue
		}
		udp.Close()
		if !p.given[addr] {
			p.given[addr] = true
			return addr, nil
		}
	}
	return "", errors.New("found no port on 127.0.0.1 that is free for both TCP and UDP")
}
