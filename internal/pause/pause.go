// Package pause sleeps or waits on a channel, for no longer than a context lasts, and wakes those who wait.
package pause

import (
	"context"
	"iter"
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

// Receive yields the values from the channel until ctx ends. With time.Tick it makes a periodic loop.
func Receive[T any](ctx context.Context, c <-chan T) iter.Seq[T] {
	return func(yield func(T) bool) {
		for {
			select {
			case value := <-c:
				if !yield(value) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

// Wake wakes the reader of a channel that has room for one value. It never waits: if the channel is full, the reader is about to wake anyway.
func Wake(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
