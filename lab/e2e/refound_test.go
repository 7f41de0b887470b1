//go:build e2e

package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/server/folder"
)

const moneyRule = `{"name": "money", "prefix": "balance/", "conserve": true, "require": "change >= 0 || signed_by(name) && (decimal(after) >= 0 || name == 'alder')"}`

func payment(nonce, from, to string, amount int) string {
	return fmt.Sprintf(`{"nonce":%q,"ops":[{"op":"add","key":"balance/%s","amount":"-%d"},{"op":"add","key":"balance/%s","amount":"%[3]d"}]}`, nonce, from, amount, to)
}

func writeFile(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file.json")
	must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// newFounders makes the folders of four replicas and an admin's key, and gives the arguments of a genesis.
func newFounders(t *testing.T) (c *cluster.Cluster, args []string) {
	port, err := cluster.FreePorts(4)
	must(t, err)
	c = &cluster.Cluster{Dir: t.TempDir()}
	killAtEnd(t, c)
	args = []string{"--out", folder.Genesis(c.Dir), "--admin", "admin=" + kauri(t, "keygen", "--key", folder.AdminKey(c.Dir))}
	for i := range 4 {
		address := fmt.Sprint("127.0.0.1:", port+i)
		r := &cluster.Replica{Binary: binary, Dir: folder.Replica(c.Dir, i), URL: "http://" + address, Flags: []string{"--http-listen", address, "--quic-listen", address}}
		kauri(t, "keygen", "--dir", r.Dir, "--address", address)
		c.Replicas, args = append(c.Replicas, r), append(args, folder.Descriptor(r.Dir))
	}
	return c, args
}

func TestANetworkThatHasLostTwoOfFourIsRefounded(t *testing.T) {
	old := firms{newClosedNetwork(t), t, t.TempDir()}
	startAll(t, old.Cluster)
	identity := filepath.Join(old.keys, "alder.identity")
	recipient := kauri(t, "keygen", "--identity", identity)
	for _, name := range []string{"alder", "birch"} {
		old.as("admin", "account", "create", name, "--protected", "--prefix", "", "--recipient", recipient, "--public-key", kauri(t, "keygen", "--key", filepath.Join(old.keys, name+".key")))
	}
	old.as("admin", "rule", "put", writeFile(t, moneyRule))
	old.as("alder", "put", "price", "4217.50", "--seal-for", "alder")
	stale := filepath.Join(t.TempDir(), "stale.tar")
	kauri(t, "backup", "--dir", old.Replicas[1].Dir, stale)
	paid, unsent := filepath.Join(t.TempDir(), "paid.json"), filepath.Join(t.TempDir(), "unsent.json")
	old.as("alder", "tx", writeFile(t, payment("order-1", "alder", "birch", 100)), "--propose", paid)
	old.as("alder", "tx", writeFile(t, payment("order-2", "alder", "birch", 7)), "--propose", unsent)
	// The results of its adds go with its block.
	receipt, _, _ := strings.Cut(old.as("alder", "tx", paid, "--json"), `,"results"`)
	balance := old.as("birch", "get", "balance/birch", "--json")

	old.Kill()
	from := []string{"refound", "--old-genesis", folder.Genesis(old.Dir)}
	for i, r := range old.Replicas {
		if archive := filepath.Join(t.TempDir(), "backup.tar"); i < 2 {
			// It may say that the backup lacks the block of a certificate. The other survivor then has it.
			_ = exec.Command(binary, "backup", "--dir", r.Dir, archive).Run()
			from = append(from, "--from", archive)
		}
		must(t, os.RemoveAll(r.Dir))
	}

	// A genesis that leaves out the payment is refused by a founder who has it.
	cheats, args := newFounders(t)
	kauri(t, slices.Concat(from[:3], []string{"--from", stale}, args)...)
	must(t, os.Link(folder.Genesis(cheats.Dir), folder.Genesis(cheats.Replicas[0].Dir)))
	if output, err := exec.Command(binary, append(slices.Clip(from), "--dir", cheats.Replicas[0].Dir)...).CombinedOutput(); err == nil || !strings.Contains(string(output), "may drop writes") {
		t.Fatalf("got %v: %s", err, output)
	}

	c, args := newFounders(t)
	id := kauri(t, slices.Concat(from, args)...)
	for i, r := range c.Replicas {
		must(t, os.Link(folder.Genesis(c.Dir), folder.Genesis(r.Dir)))
		// The last has no backup, and gets the state from the others.
		if i < 3 {
			if got := kauri(t, append(slices.Clip(from), "--dir", r.Dir)...); got != id {
				t.Fatalf("the chain is %s and %s", id, got)
			}
		}
		must(t, r.Start())
	}
	f := firms{c, t, old.keys}
	for _, r := range c.Replicas[:3] {
		must(t, r.WaitReady(t.Context()))
	}
	if got := f.as("birch", "get", "balance/birch", "--json"); got != balance {
		t.Errorf("the balance was %s, and is %s", balance, got)
	}
	var signed []byte
	for _, file := range []string{unsent, paid} {
		var err error
		signed, err = os.ReadFile(file)
		must(t, err)
		if a := submit(c.URLs()[:1], 0, string(signed)); a.status != http.StatusUnauthorized {
			t.Errorf("replaying %s gave %d %s", file, a.status, a.body)
		}
	}
	request, err := txn.Parse(signed)
	must(t, err)
	if again := f.as("alder", "tx", writeFile(t, string(request.Signed.Payload)), "--json"); again != receipt+"}\n" {
		t.Errorf("signed again, the payment got %s, and had %s", again, receipt)
	}
	overdraft := exec.Command(binary, "tx", writeFile(t, payment("a", "birch", "alder", 101)), "--key", filepath.Join(f.keys, "birch.key"), "--url", c.URLs()[0])
	if output, err := overdraft.CombinedOutput(); err == nil || !strings.Contains(string(output), "money") {
		t.Errorf("an overdraft gave %s", output)
	}
	f.as("birch", "tx", writeFile(t, payment("b", "birch", "alder", 1)))

	// With one founder gone, nothing commits unless the one that had no backup votes.
	startAll(t, c)
	c.Replicas[0].Kill()
	f.as("birch", "tx", writeFile(t, payment("c", "birch", "alder", 1)), "--timeout", "1m")
	for _, r := range c.Replicas[1:] {
		plain := []string{"--key", filepath.Join(f.keys, "alder.key"), "--identity", identity, "--url", r.URL, "--timeout", "1m"}
		if got := kauri(t, append(plain, "get", "balance/birch")...) + kauri(t, append(plain, "get", "price")...); got != "98\n4217.50\n" {
			t.Errorf("%s has %q", r.URL, got)
		}
	}
	if got := f.as("alder", "get", "price", "--identity", identity); got != "4217.50\n" {
		t.Errorf("the checked price is %q", got)
	}
	c.Kill()
	for _, r := range c.Replicas {
		kauri(t, "audit", "--dir", r.Dir)
	}
}
