package verified

import (
	"encoding/json"
	"net/url"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// A member adds to what is proved the replica's opinion, which nothing can prove.
type member struct {
	proofcore.Member
	Reachable bool            `json:"reachable"`
	Build     json.RawMessage `json:"build,omitempty"`
	Protocols json.RawMessage `json:"protocols,omitempty"`
	Suspected json.RawMessage `json:"suspected,omitempty"`
}

// members gives those of the epoch that has signed, with the replica's opinion of each.
func (c *checker) members(a *proofcore.Attested, r checking.Request, ask checking.Ask) ([]byte, error) {
	r.Path, r.Query = "/v1/members", url.Values{"consistency": {"local"}}
	text, err := ask(r)
	if err != nil {
		return nil, err
	}
	var said struct {
		Upgrade json.RawMessage
		Items   []member
	}
	if err := json.Unmarshal(text, &said); err != nil {
		return nil, unproved(err)
	}
	validators := c.verifier.Load().Validators(a.Epoch)
	var items []member
	for _, proved := range proofcore.MembersOf(validators) {
		var item member
		if i := slices.IndexFunc(said.Items, func(m member) bool { return m.ID == proved.ID }); i >= 0 {
			item = said.Items[i]
		}
		item.Member = proved
		items = append(items, item)
	}
	return json.Marshal(map[string]any{
		"epoch": a.Epoch, "quorum": chain.Quorum(len(validators.Voters)), "admin_threshold": a.Answer.Threshold, "protocol": a.Answer.Protocol,
		"upgrade": said.Upgrade, "items": items,
	})
}
