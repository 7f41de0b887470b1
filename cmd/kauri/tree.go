package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

func newTreeCommand() *cobra.Command {
	var view uint64
	cmd := &cobra.Command{
		Use:   "tree",
		Short: "Draw the tree that carries blocks and votes",
		Example: `  kauri tree
  kauri tree --view 2`,
		Args: cobra.NoArgs,
	}
	cmd.Flags().Uint64Var(&view, "view", 0, "draw the plan for this `view` instead")
	return asClient(acceptLocal(cmd), func(s *session, _ []string) error {
		query := url.Values{}
		if cmd.Flags().Changed("view") {
			query.Set("view", fmt.Sprint(view))
		}
		var tree sdk.Tree
		if err := s.fetchInto(&tree, "/v1/tree", query); err != nil {
			return err
		}
		if s.json {
			return s.printJSON(tree)
		}
		return s.printf("%s", drawTree(tree))
	})
}

func (s *session) fetchInto(reply any, path string, query url.Values, options ...sdk.ReadOption) error {
	text, err := s.Fetch(s.ctx, path, query, options...)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, reply)
}

var (
	roundWays   = map[string]string{"bins": "down the tree", "map": "down a tree placed by round trips", "direct": "straight to everyone"}
	payloadWays = map[string]string{"tree": "through the leader", "everyone": "from each gateway to everyone"}
	voteWays    = map[string]string{"tree": "up to the leader", "everyone": "straight to everyone"}
)

func drawTree(tree sdk.Tree) string {
	var out strings.Builder
	fmt.Fprintf(&out, "epoch %d, view %d, revision %d: %s, fanout %d, depth %d, stretch %d\n",
		tree.Epoch, tree.View, tree.Revision, shown(tree.Mode), tree.Fanout, tree.Depth, tree.Stretch)
	fmt.Fprintf(&out, "rounds: %s; payload: %s; votes: %s\n\n",
		cmp.Or(roundWays[tree.Layout], shown(tree.Layout)), cmp.Or(payloadWays[tree.Payload], shown(tree.Payload)), cmp.Or(voteWays[tree.Votes], shown(tree.Votes)))
	undrawn := map[int]sdk.TreeNode{}
	for _, node := range tree.Nodes {
		undrawn[node.ID] = node
	}
	var draw func(id int, lead, below string)
	draw = func(id int, lead, below string) {
		node := undrawn[id]
		// A faulty replica could send a loop.
		delete(undrawn, id)
		fmt.Fprintf(&out, "%s%d %s", lead, id, shown(node.Name))
		if bin := slices.IndexFunc(tree.Bins, func(ids []int) bool { return slices.Contains(ids, id) }); bin >= 0 {
			fmt.Fprintf(&out, " (bin %d)", bin)
		}
		if node.RoundTripMS > 0 {
			fmt.Fprintf(&out, " %g ms", node.RoundTripMS)
		}
		if node.Silent {
			out.WriteString(" SILENT")
		}
		out.WriteString("\n")
		for i, child := range node.Children {
			if i < len(node.Children)-1 {
				draw(child, below+"├── ", below+"│   ")
			} else {
				draw(child, below+"└── ", below+"    ")
			}
		}
	}
	draw(tree.Root, "", "")
	return out.String()
}
