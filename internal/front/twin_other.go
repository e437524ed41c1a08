//go:build !linux

package front

type twinSender struct{}

func (*conn) sendTwin() {}
