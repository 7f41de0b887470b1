package wan

import (
	"slices"
	"time"
)

// Regions are the places between which RegionTrip knows the round trip.
var Regions = []string{"virginia", "oregon", "frankfurt", "tokyo", "sao-paulo"}

const tripWithinRegion = 2 * time.Millisecond

// tripMilliseconds has each region's typical round trips to those before it in Regions.
var tripMilliseconds = [][]int{
	{},
	{65},
	{90, 145},
	{150, 100, 230},
	{115, 175, 205, 260},
}

// RegionTrip is the round trip between two of Regions.
func RegionTrip(a, b string) time.Duration {
	i, j := slices.Index(Regions, a), slices.Index(Regions, b)
	if i == j {
		return tripWithinRegion
	}
	return time.Duration(tripMilliseconds[max(i, j)][min(i, j)]) * time.Millisecond
}
