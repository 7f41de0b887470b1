//go:build e2e

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/folder"
)

func TestANetworkMovesToNewAddressesByItsSeeds(t *testing.T) {
	c := startNetwork(t, 4)
	put(t, c.Replicas[0].URL, "before", "1")
	c.Kill()
	genesis, err := folder.ReadGenesis(c.Replicas[0].Dir)
	must(t, err)
	port, err := cluster.FreePorts(len(c.Replicas))
	must(t, err)
	var seeds []string
	for id, m := range genesis.Members {
		seeds = append(seeds, fmt.Sprintf("%d:%x@127.0.0.1:%d", id, m.Identity[:], port+id))
	}
	for id, r := range c.Replicas {
		r.Flags = []string{"--quic-listen", fmt.Sprint("127.0.0.1:", port+id), "--seeds", strings.Join(seeds, ",")}
	}
	startAll(t, c)
	put(t, c.Replicas[3].URL, "after", "2")
}
