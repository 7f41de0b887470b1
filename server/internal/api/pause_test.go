package api

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/server/internal/fair"
)

func TestALongListStopsAtItsTimeoutAndGivesItsTurnBack(t *testing.T) {
	r := newRig(t)
	r.limits.readTurns = fair.NewTurns(1)
	for thousand := range 10 {
		for _, op := range []string{`{"op":"put","key":"jobs/%d/%d","value":1}`, `{"op":"delete","key":"jobs/%d/%d"}`} {
			var ops []string
			for i := range 1000 {
				ops = append(ops, fmt.Sprintf(op, thousand, i))
			}
			r.chain.Expect("committed", r.chain.Plain(r.chain.Ops("%s", strings.Join(ops, ","))))
		}
	}
	if reply := r.expect(429, "/v1/kv?prefix=jobs/&timeout=1ns", ""); !strings.Contains(reply, "within its timeout") {
		t.Errorf("the refusal is %s", reply)
	}
	// The second has too little left to do for a pause.
	for _, timeout := range []string{"1m", "1ns"} {
		if reply := r.expect(200, "/v1/kv?prefix=jobs/&timeout="+timeout, ""); !strings.HasPrefix(reply, `{"items":[],"next":null`) {
			t.Errorf("the list is %s", reply)
		}
	}
}
