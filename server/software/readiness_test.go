package software

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
)

func TestForceLeavesAtMostTheToleratedFaultsBehind(t *testing.T) {
	for n, tolerated := range map[int]int{1: 0, 3: 0, 4: 1, 6: 1, 7: 2} {
		for behind := range n + 1 {
			validators := make([]Validator, n)
			for id := range validators {
				validators[id] = Validator{chain.ID(id), fmt.Sprint("org-", id), []protocol.Version{1, 2}}
				if id < behind {
					validators[id].Protocols = validators[id].Protocols[:id%2] // Away, or old.
				}
			}
			if err := CheckUpgrade(validators, 2, true); (err == nil) != (behind <= tolerated) {
				t.Errorf("forced with %d of %d behind: %v", behind, n, err)
			}
			refusal := fmt.Sprint(CheckUpgrade(validators, 2, false))
			for id, v := range validators {
				if strings.Contains(refusal, v.Name) != (id < behind) {
					t.Errorf("with %d of %d behind: %s", behind, n, refusal)
				}
			}
		}
	}
}
