//go:build e2e && upgrade

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A feature adds its steps to these lists.
var (
	// beforehand runs while every replica is old.
	beforehand = []step{
		{"make accounts and a rule with the old binary", (*rollout).prepareLedger},
		{"list the accounts that the upgrade will affect", (*rollout).preview},
		{"back up with the old binary", (*rollout).backUp},
	}
	// whileMixed runs under protocol 2, with replicas 0 and 1 new, and 2 and 3 old.
	whileMixed = []step{
		{"refuse even a forced upgrade, with two replicas old", (*rollout).refuseForce},
		{"refuse what only the new protocol has", (*rollout).refuseNewRule},
		{"give no attestation, with two replicas old", (*rollout).refuseAttestation},
		{"write with tokens at old and new replicas", (*rollout).useTokensWhileMixed},
		{"pay under the rule at old and new replicas", (*rollout).payWhileMixed},
		{"use the old verifier and clients", (*rollout).useOldClients},
	}
	// onceUpgraded runs under protocol 3, before the audit, the restore and the snapshot.
	onceUpgraded = []step{
		{"refuse an upgrade that is in force", (*rollout).refuseRepeat},
		{"keep the old binary out of a folder and a backup", (*rollout).keepOldBinaryOut},
		{"find the tokens as the upgrade said, and issue a new one", (*rollout).useTokensOnceUpgraded},
		{"use what only the new protocol has", (*rollout).useNewRule},
		{"check an attested list from the old genesis", (*rollout).useAttestation},
		{"use the old verifier and clients", (*rollout).useOldClients},
	}
)

// A chain is upgraded once, so each way has its own.
func TestUpgradeFromTheLastRelease(t *testing.T) {
	t.Parallel()
	old := buildRelease(t, lastReleaseCommit, "./cmd/verifying")
	t.Run("in order", func(t *testing.T) {
		newRollout(t, old).play(slices.Concat(beforehand, []step{renew(0), renew(1)}, whileMixed, []step{
			renew(2),
			{"take replica 1 back to the old binary", func(r *rollout) { r.restart(r.Replicas[1], old.kauri(), nil) }},
			renew(1),
			{"refuse an upgrade, with one replica old", (*rollout).refuseUpgrade},
			renew(3),
			{"upgrade", (*rollout).upgrade},
		}, onceUpgraded, []step{
			{"audit the whole chain", (*rollout).audit},
			{"restore the backup from before the upgrade", (*rollout).restore},
			{"prune, and join from a snapshot", (*rollout).joinFromSnapshot},
			{"find the rule at every replica", (*rollout).keepRules},
		}))
	})
	t.Run("by force", func(t *testing.T) {
		newRollout(t, old).play([]step{
			renew(0), renew(1), renew(2),
			{"force an upgrade, which stops replica 3", (*rollout).forceUpgrade},
			{"resume replica 3 on the new binary", (*rollout).resumeLeftBehind},
			{"audit the whole chain", (*rollout).audit},
		})
	})
}

// The steps are the changelog's, with checks between them.
func TestUpgradeFromTheFirstRelease(t *testing.T) {
	t.Parallel()
	newRollout(t, buildRelease(t, firstReleaseCommit)).play([]step{
		{"stop every replica, back up with the old binary, and start them on the new", (*rollout).renewTogether},
		{"move the state tree to pages, and start from them after kill -9", (*rollout).startFromPages},
		{"keep the old binary out of a converted folder", (*rollout).keepFirstReleaseOut},
		{"list the accounts that the upgrade will affect", func(r *rollout) { kauri(r.t, r.asAdmin("upgrade", "--dry-run")...) }},
		{"upgrade by two steps, with one command", (*rollout).upgrade},
		{"audit the whole chain", (*rollout).audit},
		{"restore the backup from before the upgrade", (*rollout).restore},
	})
}

func (r *rollout) renewTogether() {
	errs := make([]error, len(r.Replicas))
	var stopping sync.WaitGroup
	for i, replica := range r.Replicas {
		replica.Binary = binary
		stopping.Go(func() { errs[i] = replica.Stop() })
	}
	stopping.Wait()
	must(r.t, errors.Join(errs...))
	r.backUp()
	startAll(r.t, r.Cluster)
	eventually(r.t, "kauri health passes", func() bool {
		return exec.Command(binary, "health", "--url", strings.Join(r.URLs(), ",")).Run() == nil
	})
	r.awaitProtocol(1, r.Replicas...)
}

func renew(id int) step {
	return step{fmt.Sprintf("move replica %d to the new binary", id), func(r *rollout) { r.restart(r.Replicas[id], binary, nil) }}
}

func (r *rollout) backUp() {
	run(r.t, exec.Command(r.old.kauri(), "backup", "--dir", r.Replicas[0].Dir, r.backup))
}

// refusePosted signs an upgrade offline, so that only the replica's own check stands in its way.
func (r *rollout) refusePosted(query string, pieces ...string) {
	proposal := filepath.Join(r.t.TempDir(), "upgrade.json")
	kauri(r.t, r.asAdmin("upgrade", "--propose", proposal, "--chain", statusOf(r.t, r.Replicas[0].URL).Chain)...)
	signed, err := os.ReadFile(proposal)
	must(r.t, err)
	var a answer
	eventually(r.t, "the replica judges the upgrade", func() bool {
		a = call(http.MethodPost, r.Replicas[0].URL+"/v1/transactions"+query, string(signed), patience)
		return a.status != http.StatusServiceUnavailable
	})
	r.mentions(fmt.Sprint(a.status, a.body), append(pieces, "422", "validators_not_ready")...)
}

func (r *rollout) refuseForce() {
	r.awaitMembers(`"waiting_for":[2,3]`)
	r.refuses(binary, r.asAdmin("upgrade", "--force"), "replica-2", "replica-3", "only 1 of 4")
	r.refusePosted("?force=true", "replica-2", "replica-3")
}

func (r *rollout) refuseUpgrade() {
	r.awaitMembers(`"protocols":[1,2]`)
	r.awaitMembers(`"ready":false,"waiting_for":[3]`)
	r.refuses(binary, r.asAdmin("upgrade"), `validator 3 ("replica-3") runs an older binary`)
	r.refuses(binary, []string{"upgrade", "--url", r.Replicas[3].URL}, `validator 3 ("replica-3") runs an older binary, which does not know protocol 3`)
	r.refusePosted("", "replica-3")
	r.awaitProtocol(2, r.Replicas[:3]...)
}

func (r *rollout) upgrade() {
	r.awaitMembers(`"ready":true`)
	kauri(r.t, r.asAdmin("upgrade")...)
	r.awaitProtocol(3, r.Replicas...)
}

func (r *rollout) forceUpgrade() {
	r.awaitMembers(`"waiting_for":[3]`)
	// The first replica that the command is given is the old one, which it must pass over.
	kauri(r.t, r.asAdmin("upgrade", "--force", "--url", r.Replicas[3].URL)...)
	r.awaitProtocol(3, r.Replicas[:3]...)
	behind := r.Replicas[3]
	eventually(r.t, "the old replica stops", func() bool { return !behind.Running() })
	r.mentions(behind.LogTail(1), "protocol 3")
}

func (r *rollout) resumeLeftBehind() {
	behind := r.Replicas[3]
	behind.Binary = binary
	start(r.t, behind)
	r.awaitProtocol(3, behind)
	if log := behind.Log(); strings.Contains(log, "snapshot") || strings.Contains(log, "no record of earlier votes") {
		r.t.Fatalf("it did not resume from its own folder:\n%s", log)
	}
	r.restart(r.Replicas[2], binary, nil) // Commits then need its vote.
}

func (r *rollout) refuseRepeat() {
	r.refuses(binary, r.asAdmin("upgrade", "--force"), "at protocol 3 already")
}

func (r *rollout) refuseAttestation() {
	eventually(r.t, "the replica says that too few can sign", func() bool {
		return strings.Contains(call(http.MethodGet, r.Replicas[0].URL+"/v1/proofs?prefix=shop/&timeout=1s", "", patience).body, "cannot_attest")
	})
}

func (r *rollout) useAttestation() {
	r.mentions(kauri(r.t, "list", "shop/", "--genesis", folder.Genesis(r.Dir), "--url", r.Replicas[2].URL, "--timeout", patience.String()), "shop/1")
}

func (r *rollout) keepOldBinaryOut() {
	replica, spare, backup := r.Replicas[1], r.t.TempDir(), filepath.Join(r.t.TempDir(), "upgraded.tar")
	kauri(r.t, "backup", "--dir", replica.Dir, backup)
	r.copyGenesis(spare)
	r.refuses(r.old.kauri(), []string{"restore", "--dir", spare, backup}, "format 3", "upgrade kauri")
	r.restart(replica, binary, func() {
		r.refuses(r.old.kauri(), []string{"run", "--dir", replica.Dir}, "format 3", "upgrade kauri")
	})
}

func (r *rollout) copyGenesis(to string) {
	text, err := os.ReadFile(folder.Genesis(r.Dir))
	must(r.t, err)
	must(r.t, os.WriteFile(folder.Genesis(to), text, 0o600))
}

func (r *rollout) audit() {
	replica := r.Replicas[3]
	r.restart(replica, binary, func() {
		if report := kauri(r.t, "audit", "--dir", replica.Dir); !strings.HasPrefix(report, "ok: ") || strings.Contains(report, "pruned") {
			r.t.Fatal(report)
		}
	})
}

func (r *rollout) restore() {
	replica := r.Replicas[2]
	r.restart(replica, binary, func() {
		must(r.t, os.RemoveAll(folder.Data(replica.Dir)))
		kauri(r.t, "restore", "--dir", replica.Dir, r.backup)
	})
	r.awaitProtocol(3, replica)
}

func (r *rollout) useOldClients() {
	url, genesis := r.Replicas[0].URL, folder.Genesis(r.Dir)
	var receipt struct{ ID string }
	if a := submit([]string{url}, 0, putTransaction("known", "yes")); !a.into(&receipt) {
		r.t.Fatalf("%+v", a)
	}
	for path, proved := range map[string]string{
		"/v1/proofs?key=known":                      `key "known" has "value":"yes"`,
		"/v1/proofs?key=missing":                    `key "missing" is absent`,
		"/v1/transactions/" + receipt.ID + "/proof": receipt.ID + " committed",
	} {
		verify := exec.Command(r.old.kauri(), "verify", "--genesis", genesis, "-")
		verify.Stdin = strings.NewReader(string(get[json.RawMessage](r.t, url+path)))
		r.mentions(run(r.t, verify), proved, fmt.Sprint("validators of epoch ", statusOf(r.t, url).Epoch))
	}
	r.mentions(run(r.t, exec.Command(r.old.file("bin/verifying"), genesis, url, fmt.Sprint("verified/", statusOf(r.t, url).Protocol))), "absent: true, committed, proved")
	r.mentions(run(r.t, exec.Command(r.old.kauri(), "member", "list", "--url", url)), "replica-3")
	r.mentions(run(r.t, exec.Command(r.old.kauri(), "status", "--url", url)), "replica")
}

func (r *rollout) joinFromSnapshot() {
	for _, replica := range r.Replicas {
		replica.Flags = []string{"--retain-blocks", "20"}
		r.restart(replica, binary, nil)
	}
	for _, url := range r.URLs() {
		eventually(r.t, "block 1 is pruned", func() bool { return call(http.MethodGet, url+"/v1/blocks/1", "", patience).status == http.StatusGone })
	}
	port, err := cluster.FreePorts(1)
	must(r.t, err)
	address := fmt.Sprint("127.0.0.1:", port)
	newcomer := &cluster.Replica{
		Binary: r.old.kauri(), Dir: filepath.Join(r.Dir, "newcomer"), URL: "http://" + address,
		Flags: []string{"--log-level", "debug", "--http-listen", address, "--quic-listen", address},
	}
	kauri(r.t, "keygen", "--dir", newcomer.Dir, "--address", address)
	r.copyGenesis(newcomer.Dir)
	kauri(r.t, r.asAdmin("member", "add", folder.Descriptor(newcomer.Dir), "--observer")...)
	r.Replicas = append(r.Replicas, newcomer)

	must(r.t, newcomer.Start())
	eventually(r.t, "the old binary asks for a snapshot", func() bool { return strings.Contains(newcomer.Log(), "snapshot") })
	if newcomer.Kill(); strings.Contains(newcomer.Log(), "loading a snapshot") {
		r.t.Fatal("the old binary was given a snapshot that it cannot run")
	}
	newcomer.Binary = binary
	start(r.t, newcomer)
	r.awaitProtocol(3, newcomer)
	eventually(r.t, "the newcomer has loaded a snapshot", func() bool { return strings.Contains(newcomer.Log(), "loaded a snapshot") })
}
