// Package regions has the places in the world between which the simulator and the wide-area benchmark know the round trip.
package regions

import (
	"slices"
	"time"
)

// Names lists the regions.
var Names = []string{"virginia", "oregon", "frankfurt", "tokyo", "sao-paulo"}

const tripWithinRegion = 2 * time.Millisecond

// tripMilliseconds has each region's typical round trips to those before it in Names.
var tripMilliseconds = [][]int{
	{},
	{65},
	{90, 145},
	{150, 100, 230},
	{115, 175, 205, 260},
}

// RoundTrip is that between two of Names.
func RoundTrip(a, b string) time.Duration {
	i, j := slices.Index(Names, a), slices.Index(Names, b)
	if i == j {
		return tripWithinRegion
	}
	return time.Duration(tripMilliseconds[max(i, j)][min(i, j)]) * time.Millisecond
}
