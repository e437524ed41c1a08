//go:build !linux

package server

type twinSender struct{}

func (*conn) findTwin()              {}
func (*conn) offerTwin(uintptr) bool { return false }
func (*conn) sendTwin()              {}
