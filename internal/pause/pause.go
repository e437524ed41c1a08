// Package pause sleeps, for no longer than a context lasts.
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
