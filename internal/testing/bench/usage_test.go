package main

import "testing"

func TestSocketsAreAddedUpByProcess(t *testing.T) {
	const sockets = `0 0 127.0.0.1:1 127.0.0.1:2 users:(("coldframe",pid=71,fd=9)) cubic bytes_sent:1000 bytes_acked:1001
0 0 127.0.0.1:2 127.0.0.1:1 users:(("coldframe",pid=712,fd=9)) cubic bytes_sent:50
0 0 127.0.0.1:3 127.0.0.1:2 users:(("coldframe",pid=71,fd=10)) cubic
0 0 127.0.0.1:4 127.0.0.1:2 users:(("coldframe",pid=71,fd=11)) cubic bytes_sent:200`
	if connections, bytes := sentBy(sockets, 71); connections != 3 || bytes != 1200 {
		t.Errorf("%d connections and %.0f bytes, want 3 and 1200", connections, bytes)
	}
}
