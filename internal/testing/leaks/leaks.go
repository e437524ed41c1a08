// Package leaks checks that a package's tests leave no goroutine behind, where they gossip.
package leaks

import (
	"log"
	"testing"

	"go.uber.org/goleak"
)

// Main is goleak.VerifyTestMain with more patience: memberlist does not wait for
// its goroutines, which end by their timeouts.
func Main(m *testing.M) {
	m.Run()
	leaks := goleak.Find()
	for try := 0; leaks != nil && try < 50; try++ {
		leaks = goleak.Find()
	}
	if leaks != nil {
		log.Fatal(leaks)
	}
}
