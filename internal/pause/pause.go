// Package pause sleeps, for no longer than a context lasts, and wakes those who wait on a channel.
package pause

import (
	"context"
	"time"
)

// For returns nil after the duration, or ctx's error if that ends first.
func For(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Wake wakes the reader of a channel that has room for one value. It never waits: if the channel is full, the reader is about to wake anyway.
func Wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
