//go:build !linux

package server

type twinSender struct{}

func (*http1Conn) findTwin()              {}
func (*http1Conn) offerTwin(uintptr) bool { return false }
func (*http1Conn) sendTwin()              {}
