package regions

import (
	"testing"
	"time"
)

func TestRoundTripsAreTheSameBothWays(t *testing.T) {
	for _, a := range Names {
		for _, b := range Names {
			if trip := RoundTrip(a, b); trip != RoundTrip(b, a) || (trip == tripWithinRegion) != (a == b) {
				t.Errorf("%s to %s takes %v", a, b, trip)
			}
		}
	}
	if trip := RoundTrip("frankfurt", "tokyo"); trip != 230*time.Millisecond {
		t.Errorf("Frankfurt to Tokyo takes %v", trip)
	}
}
