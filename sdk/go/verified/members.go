package verified

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"net/url"
	"slices"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/sdk/go/internal/checking"
)

// An opinion is what a replica thinks of a member, which nothing can prove.
type opinion struct {
	ID        chain.ID        `json:"id"`
	Reachable bool            `json:"reachable"`
	Build     json.RawMessage `json:"build,omitempty"`
	Protocols json.RawMessage `json:"protocols,omitempty"`
	Suspected json.RawMessage `json:"suspected,omitempty"`
}

type member struct {
	opinion
	Name     string `json:"name"`
	Role     string `json:"role"`
	Address  string `json:"address"`
	Identity string `json:"identity"`
	VoteKey  string `json:"vote_key"`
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
		Items   []opinion
	}
	if err := json.Unmarshal(text, &said); err != nil {
		return nil, unproved(err)
	}
	validators := c.verifier.Load().Validators(a.Epoch)
	var items []member
	for role, members := range map[string][]chain.Member{"validator": validators.Voters, "observer": validators.Observers} {
		for _, m := range members {
			view := opinion{ID: m.ID}
			if i := slices.IndexFunc(said.Items, func(o opinion) bool { return o.ID == m.ID }); i >= 0 {
				view = said.Items[i]
			}
			items = append(items, member{view, m.Name, role, m.Address, hex.EncodeToString(m.Identity[:]), hex.EncodeToString(m.VoteKey[:])})
		}
	}
	slices.SortFunc(items, func(x, y member) int { return cmp.Compare(x.ID, y.ID) })
	return json.Marshal(map[string]any{
		"epoch": a.Epoch, "quorum": chain.Quorum(len(validators.Voters)), "admin_threshold": a.Answer.Threshold, "protocol": a.Answer.Protocol,
		"upgrade": said.Upgrade, "items": items,
	})
}
