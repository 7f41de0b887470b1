package shaped

import (
	"log/slog"
	"testing"
	"testing/synctest"
	"time"

	"github.com/kauri-ledger/kauri/lab/sim/measure"
)

// Time is virtual, so the rate is that of the links whatever the machine.
func TestAPlainTreeCommitsNoFasterThanItsRootCanSend(t *testing.T) {
	e := measure.Experiment{System: measure.Systems["kauri-serial"], Network: measure.Network{RoundTrip: 10 * time.Millisecond, BitsPerSecond: 4e6}, Replicas: 7}
	if err := e.Check(); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, func(t *testing.T) {
		result, err := Run(t.Context(), e, Options{Dir: t.TempDir(), Queue: 1000, Duration: 5 * time.Second, Log: slog.New(slog.DiscardHandler)})
		if err != nil || result.Simulated || result.Fanout != 2 || result.BlockOps != 400 || result.LinkShare <= 0 || result.LinkShare > 0.5 {
			t.Errorf("got %+v, %v", result, err)
		}
	})
}
