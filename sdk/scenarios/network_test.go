//go:build sdks

package scenarios

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A network is four processes, and proxies before one of them.
type network struct {
	*cluster.Cluster
	*proxies
	token, keyFile, notaryKeyFile, chain string
	// tillToken writes only at replica 1, which the proxies stand before.
	tillToken string
	// admin is the environment of an admin's command.
	admin []string
	// checked is set if the drivers' clients have the genesis.
	checked bool
	readers readers
}

func buildKauri(t testing.TB) string {
	binary := filepath.Join(t.TempDir(), "kauri")
	run(t, ".", nil, "go", "build", "-o", binary, "../../cmd/kauri")
	return binary
}

func startNetwork(t testing.TB, binary string, flags ...string) *network {
	dir := t.TempDir()
	c, err := cluster.Init(t.Context(), binary, filepath.Join(dir, "network"), 4)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Kill)
	for _, r := range c.Replicas {
		r.Flags = append(r.Flags, flags...)
	}
	n := &network{Cluster: c, keyFile: filepath.Join(dir, "app.key"), notaryKeyFile: filepath.Join(dir, "notary.key")}
	n.heal(t)
	admin := []string{"KAURI_URL=" + c.URLs()[0], "KAURI_KEY=" + filepath.Join(c.Dir, "admin.key")}
	public := run(t, dir, nil, binary, "keygen", "--key", n.keyFile)
	run(t, dir, admin, binary, "account", "create", "app", "--prefix", "test/", "--public-key", public)
	run(t, dir, admin, binary, "account", "create", "notary", "--protected", "--read", "", "--public-key", run(t, dir, nil, binary, "keygen", "--key", n.notaryKeyFile))
	run(t, ".", admin, binary, "rule", "put", "deeds.json")
	n.admin, n.tillToken = admin, run(t, dir, admin, binary, "account", "create", "till", "--prefix", "test/", "--gateways", "1")
	n.token = run(t, dir, admin, binary, "account", "issue-token", "app")
	n.readers = addReaders(t, binary, admin)
	if n.chain, err = n.client(t, 0).Chain(t.Context()); err != nil {
		t.Fatal(err)
	}
	n.proxies = startProxies(t, c.URLs()[1], n.token)
	n.liar.OtherToken = n.tillToken
	return n
}

func (n *network) genesisFile() string { return folder.Genesis(n.Replicas[0].Dir) }

func (n *network) heal(t testing.TB) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for _, r := range n.Replicas {
		r.Resume()
	}
	if err := n.Start(ctx); err != nil {
		t.Fatal(err)
	}
}

func (n *network) client(t testing.TB, replica int) *kauri.Client {
	client, err := kauri.New(kauri.Config{URLs: n.URLs()[replica : replica+1], Token: n.token})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	return client
}

// copyFolders saves every replica's folder, or puts back what was saved.
func (n *network) copyFolders(t testing.TB, back bool) error {
	n.Kill()
	for _, r := range n.Replicas {
		from, to := r.Dir, r.Dir+".saved"
		if back {
			from, to = to, from
		}
		if err := os.RemoveAll(to); err != nil {
			return err
		}
		run(t, ".", nil, "cp", "-a", from, to)
	}
	n.heal(t)
	return nil
}

// happen does what a ! line says.
func (n *network) happen(t testing.TB, line string) error {
	words := strings.Fields(line)
	each := func(do func(*cluster.Replica)) {
		for _, word := range words[1:] {
			id, _ := strconv.Atoi(word)
			do(n.Replicas[id])
		}
	}
	switch words[0] {
	case "kill":
		each((*cluster.Replica).Kill)
	case "pause":
		each((*cluster.Replica).Pause)
	case "resume":
		each((*cluster.Replica).Resume)
	case "lie:":
		return n.liar.Tell(strings.Join(words[1:], " "))
	case "lose":
		n.loseReply.Store(true)
	case "swallow":
		n.swallow.Store(true)
	case "order":
		n.order.Store(true)
	case "deny":
		n.deny.Store(true)
	case "prune":
		n.pruned.Store(true)
	case "kauri":
		run(t, ".", n.admin, append([]string{n.Replicas[0].Binary}, words[1:]...)...)
	case "refuse":
		n.refuse.Store(true)
	case "replay":
		n.replay.Store(true)
	case "cut", "mend":
		n.cut.Store(words[0] == "cut")
		n.faulty.CloseClientConnections()
	case "copy", "restore":
		return n.copyFolders(t, words[0] == "restore")
	case "write":
		_, err := n.client(t, 1).Put(t.Context(), words[1], json.RawMessage(words[2]))
		return err
	case "plant":
		return n.plant(t, words[1], strings.Split(strings.Join(words[2:], " "), " | "))
	case "await":
		id, _ := strconv.Atoi(words[len(words)-1])
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		for client := n.client(t, id); ; time.Sleep(5 * time.Millisecond) {
			if status, err := client.Status(ctx); err != nil || status.Pending > 0 {
				return err
			}
		}
	default:
		return errors.New("no such happening")
	}
	return nil
}
