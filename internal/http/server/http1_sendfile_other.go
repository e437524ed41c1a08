//go:build !linux

package server

type fileSender struct{}

func (*http1Conn) prepareSendfile()         {}
func (*http1Conn) trySendfile(uintptr) bool { return false }
func (*http1Conn) finishSendfile()          {}
