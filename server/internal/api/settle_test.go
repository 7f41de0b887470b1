package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/ledger/txn"
)

func TestATimeIsNotSettledWhileNoLaterBlockCommits(t *testing.T) {
	r := newRig(t)
	latest := r.config.Store.Ledger().Head().Header.Time
	// The rig's replica passes every barrier and commits nothing, as one does while a block is in flight.
	if body := r.expect(http.StatusServiceUnavailable, "/v1/kv/small?timeout=1ms&at="+txn.FormatTime(latest), ""); !strings.Contains(body, `"time_not_settled"`) {
		t.Error(body)
	}
	r.chain.Commit(r.chain.Put("small", "2"))
	if body := r.expect(http.StatusOK, "/v1/kv/small?at="+txn.FormatTime(latest), ""); !strings.Contains(body, `"value":"1"`) {
		t.Error(body)
	}
}
