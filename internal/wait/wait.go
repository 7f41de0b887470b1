// Package wait has the pause of background work, which must end as soon as that work is cancelled.
package wait

import (
	"context"
	"time"
)

// For sleeps for d, and gives false if ctx ended first.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
