//go:build !linux

package front

type twinSender struct{}

func (*conn) findTwin()              {}
func (*conn) offerTwin(uintptr) bool { return false }
func (*conn) sendTwin()              {}
