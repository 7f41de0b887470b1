package refound

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/consensus/contract"
	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

func noProgress(_, _ uint64) {}

type replica struct {
	*ledgertest.Chain
	db      *storage.DB
	options storage.Options
}

func newDisk() storage.Options { return storagetest.Quiet(storage.Options{FS: vfs.NewMem()}) }

func open(t *testing.T, g *ledger.Genesis, options storage.Options) replica {
	t.Helper()
	db, err := storage.Open("/data", g, options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return replica{ledgertest.Drive(t, g, db.Ledger()), db, options}
}

func oldChain(t *testing.T, v protocol.Version) replica {
	g := ledgertest.Genesis(4)
	g.Format = v.Format()
	return open(t, g, newDisk())
}

// backUp stops the replica for as long as that takes.
func (r *replica) backUp(t *testing.T) []byte {
	t.Helper()
	var archive bytes.Buffer
	r.Must(r.db.Close())
	r.Must(backup.Write(t.Context(), "/data", r.Genesis, r.options, &archive))
	*r = open(t, r.Genesis, r.options)
	return archive.Bytes()
}

func (r replica) value(key string) string {
	item, err := r.db.Get(key, r.Ledger.Head().Header.Height)
	if errors.Is(err, storage.ErrNotFound) {
		return "absent"
	}
	r.Must(err)
	return fmt.Sprintf("%s at %d", item.Value.Data, item.Version)
}

func jobOf(old *ledger.Genesis, options storage.Options, archives ...[]byte) Job {
	j := Job{Old: old, Options: options, Progress: noProgress}
	for i, archive := range archives {
		j.Backups = append(j.Backups, Backup{fmt.Sprint("backup-", i), bytes.NewReader(archive)})
	}
	return j
}

// draft gives the chain to a new admin, "heir".
func draft(t *testing.T, old *ledger.Genesis, archives ...[]byte) (*ledger.Genesis, error) {
	members := []txn.Member{ledgertest.Member(0), ledgertest.Member(1), ledgertest.Member(8), ledgertest.Member(9)}
	g := ledger.NewGenesis(old.Time.Add(time.Hour), members, txn.Account{Name: "heir", Admin: true, Keys: []txn.Key{ledgertest.Public("heir")}})
	g.Open = true
	if err := jobOf(old, newDisk(), archives...).Draft(t.Context(), g, "/"); err != nil {
		return nil, err
	}
	file, _ := g.File()
	return ledger.ParseGenesis(file)
}

func refounded(t *testing.T, old *ledger.Genesis, archives ...[]byte) replica {
	t.Helper()
	g, err := draft(t, old, archives...)
	disk := newDisk()
	if err == nil {
		err = jobOf(old, disk, archives...).Install(t.Context(), g, "/data")
	}
	if err != nil {
		t.Fatal(err)
	}
	return open(t, g, disk)
}

// isSound checks a proof, a backup and an audit, each of which has a case of its own for the first block.
func (r *replica) isSound(t *testing.T) {
	t.Helper()
	proof, err := r.db.ProveKey("a")
	r.Must(err)
	r.Must(proofcore.NewVerifier(r.Genesis).Verify(proof))
	_, err = backup.Restore(t.Context(), "/data", r.Genesis, newDisk(), bytes.NewReader(r.backUp(t)), noProgress, func() error { return nil })
	r.Must(errors.Join(err, r.db.Close()))
	_, err = audit.Folder(t.Context(), "/data", r.Genesis, r.options, noProgress)
	r.Must(err)
	*r = open(t, r.Genesis, r.options)
}

func TestARefoundedChainKeepsTheStateAndNothingSignedForTheOldOne(t *testing.T) {
	for v := protocol.First; v <= protocol.Newest; v++ {
		old := oldChain(t, v)
		old.Expect("committed", old.Admin(`{"op":"put_account","account":{"name":"alder","keys":["%s"],"write":[""],"read":[""],"gateways":[3]}}`, ledgertest.Public("alder")))
		old.Expect("committed", old.AddMember(4))
		old.Commit(old.Put("a", "1"), old.Put("gone", "1"))
		old.Commit(old.Put("a", "2"), old.Plain(old.Ops(`{"op":"delete","key":"gone"}`)))
		const pay = `{"nonce":"order-1","ops":[{"op":"add","key":"paid","amount":"5"}]}`
		paid := old.Expect("committed", old.Signed("alder", pay, "alder"))
		unsent := old.Signed("alder", strings.Replace(pay, "order-1", "order-2", 1), "alder")

		// The second time, the nonce is two chains back.
		r := old
		for range 2 {
			r = refounded(t, r.Genesis, r.backUp(t))
			r.isSound(t)
			if got := r.value("a") + ", " + r.value("gone") + ", " + r.value("paid"); got != `2 at 5, absent, 5 at 7` {
				t.Errorf("at protocol %d, it holds %s", v, got)
			}
			r.Expect("unauthenticated", r.Plain(string(unsent.Signed.AppendJSON(nil))))
			if again := r.Expect("repeat", r.Signed("alder", pay, "alder")); again.ID != paid.ID || again.Version != paid.Version {
				t.Errorf("the payment has the receipt %+v, and had %+v", again, paid)
			}
			r.Expect("nonce_reused", r.Signed("alder", strings.Replace(pay, "5", "6", 1), "alder"))
			r.Expect("forbidden", r.Admin(`{"op":"delete_account","name":"alder"}`))
			if alder, _ := r.Ledger.Account("alder"); alder == nil || alder.Trusts(3) {
				t.Errorf("alder is %+v", alder)
			}
			r.Expect("committed", r.Signed("heir", r.Ops(`{"op":"add_member","member":%s}`, new(ledgertest.Member(5)).AppendJSON(nil)), "heir"))
			if joined := r.Ledger.Validators(); joined.Epoch != 2 || joined.Voters[4].ID != 4 || joined.Protocol != v {
				t.Errorf("the validators are %+v", joined)
			}
			r.isSound(t)
		}
	}
}

// certifyOnly leaves a block as a validator that crashed before its commit would.
func (r replica) certifyOnly(view uint64, s *envelope.Submission) {
	block := r.Block(r.Ledger.Head().Ref(), s)
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: view, Ladder: chain.Ladder{block.Ref()}}}
	ledgertest.Sign(r.Genesis, r.Genesis.Validators(), c, 3)
	r.Must(r.db.SaveVotes(contract.VoteState{Epoch: 1, View: view, High: c}.Encode(), []*chain.Block{block}))
}

func TestTheHighestCertificateDecidesWhatIsKept(t *testing.T) {
	var archives [][]byte
	var old replica
	for view, key := range []string{"", "outranked", "acknowledged elsewhere"} {
		old = oldChain(t, protocol.Newest)
		if old.Commit(old.Put("a", "1")); key != "" {
			old.certifyOnly(uint64(view), old.Put(key, "1"))
		}
		archives = append(archives, old.backUp(t))
	}
	for _, order := range [][3]int{{0, 1, 2}, {2, 1, 0}, {1, 2, 0}} {
		r := refounded(t, old.Genesis, archives[order[0]], archives[order[1]], archives[order[2]])
		if got := r.value("outranked") + ", " + r.value("acknowledged elsewhere"); got != `absent, 1 at 2` {
			t.Errorf("from backups %v, it holds %s", order, got)
		}
		r.isSound(t)
	}
}

func TestOneBackupMayHaveTheCertificateAndAnotherItsBlocks(t *testing.T) {
	voter, told := oldChain(t, protocol.Newest), oldChain(t, protocol.Newest)
	block := voter.Block(voter.Ledger.Head().Ref(), voter.Put("a", "1"))
	c := &chain.Certificate{Ballot: chain.Ballot{Epoch: 1, View: 1, Ladder: chain.Ladder{block.Ref()}}}
	ledgertest.Sign(voter.Genesis, voter.Genesis.Validators(), c, 3)
	voter.Must(voter.db.SaveVotes(contract.VoteState{Epoch: 1, View: 1, High: chain.Anchor(1, block.ParentRef())}.Encode(), []*chain.Block{block}))
	told.Must(told.db.SaveVotes(contract.VoteState{Epoch: 1, View: 1, High: c}.Encode(), nil))
	withBlock, withCertificate := voter.backUp(t), told.backUp(t)
	for want, archives := range map[string][][]byte{"1 at 1": {withCertificate, withBlock}, "absent": {withCertificate}} {
		if got := refounded(t, voter.Genesis, archives...).value("a"); got != want {
			t.Errorf("from %d backups, it holds %s", len(archives), got)
		}
	}
}

func TestABodyThatOneBackupLacksIsTakenFromAnother(t *testing.T) {
	g := ledgertest.Genesis(4)
	g.Format, g.Accounts[0].Recipients = protocol.Newest.Format(), []string{ledgertest.Recipient}
	backUp := func(losesBody bool) []byte {
		old, body := open(t, g, newDisk()), ledgertest.Body("price")
		old.certifyOnly(1, old.WithBodies(old.Ops("%s", ledgertest.SealedOp("a", body, "admin")), body))
		if losesBody {
			const sealed = "/data/ledger-1/sealed/"
			names, err := old.options.FS.List(sealed)
			old.Must(err)
			old.Must(old.options.FS.Remove(sealed + names[0]))
		}
		return old.backUp(t)
	}
	lacking, whole := backUp(true), backUp(false)
	for _, archives := range [][][]byte{{lacking, whole}, {whole, lacking}} {
		r := refounded(t, g, archives...)
		r.Must(r.db.Close())
		if report, err := audit.Folder(t.Context(), "/data", r.Genesis, r.options, noProgress); err != nil || report.Bodies != 1 {
			t.Errorf("the audit found %d bodies, and gave %v", report.Bodies, err)
		}
	}
}

func TestNoStaffOutliveTheKeysOfANamedAdmin(t *testing.T) {
	old := oldChain(t, protocol.Newest)
	old.Expect("committed", old.Admin(`{"op":"put_account","account":{"name":"heir","admin":true,"keys":["%s"]}}`, ledgertest.Public("stolen")))
	clerk := old.Ops(`{"op":"put_account","account":{"name":"heir/thief","write":[""],"keys":["%s"]}}`, ledgertest.Public("thief"))
	old.Expect("committed", old.Signed("heir", clerk, "stolen"))
	r := refounded(t, old.Genesis, old.backUp(t))
	for account, key := range map[string]string{"heir": "stolen", "heir/thief": "thief"} {
		r.Expect("unauthenticated", r.Signed(account, r.Ops(`{"op":"put","key":"a","value":1}`), key))
	}
}

func TestAFounderRefusesAGenesisThatItsOwnCopyDoesNotLeadTo(t *testing.T) {
	old, forked := oldChain(t, protocol.Newest), oldChain(t, protocol.Newest)
	old.Commit(old.Put("a", "1"))
	behind := old.backUp(t)
	old.Commit(old.Put("a", "2"))
	level := old.backUp(t)
	old.Commit(old.Put("a", "3"))
	further := old.backUp(t)
	forked.Commit(forked.Put("a", "1"))
	forked.Commit(forked.Put("a", "other"))
	other := forked.backUp(t)

	for _, test := range []struct {
		want     string
		archives [][]byte
		alter    func(*ledger.Genesis)
	}{
		{"reach block 3, and the genesis stops at block 2", [][]byte{level, further}, nil},
		{"reach only block 1", [][]byte{behind}, nil},
		{"differ from the genesis at block 2", [][]byte{other}, nil},
		{"differ at block 2", [][]byte{level, other}, nil},
		{"cut short", [][]byte{level[:len(level)/2]}, nil},
		{"do not trust", [][]byte{level}, func(g *ledger.Genesis) { g.Ancestry.First.State[0]++ }},
		{"do not trust", [][]byte{level}, func(g *ledger.Genesis) { g.Ancestry.Chains = append([]chain.Hash{{1}}, g.Ancestry.Chains...) }},
		{"do not trust", [][]byte{level}, func(g *ledger.Genesis) { g.Accounts[0].Keys[0] = ledgertest.Public("thief") }},
		{"was not refounded from", [][]byte{level}, func(g *ledger.Genesis) { g.Ancestry = nil }},
	} {
		g, err := draft(t, old.Genesis, behind, level)
		if old.Must(err); test.alter != nil {
			test.alter(g)
		}
		disk := newDisk()
		if err := jobOf(old.Genesis, disk, test.archives...).Install(t.Context(), g, "/data"); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
		if left, _ := disk.FS.List("/data"); len(left) > 1 {
			t.Errorf("a refusal left %v", left)
		}
	}
}

func TestAnEmptyFolderOfARefoundedChainRunsNoBlock(t *testing.T) {
	old := oldChain(t, protocol.Newest)
	old.Commit(old.Put("a", "1"))
	g, err := draft(t, old.Genesis, old.backUp(t))
	old.Must(err)
	empty := open(t, g, newDisk())
	if _, err := empty.Ledger.Execute(empty.Block(empty.Ledger.Head().Ref(), empty.Put("a", "2"))); !errors.Is(err, ledger.ErrNoAncestralState) {
		t.Errorf("got %v", err)
	}
}

func TestAnInstallThatCrashedBeforeItsLastStepCanBeRunAgain(t *testing.T) {
	old := oldChain(t, protocol.Newest)
	old.Commit(old.Put("a", "1"))
	archived := old.backUp(t)
	g, err := draft(t, old.Genesis, archived)
	old.Must(err)
	disk, options := storagetest.CrashAtRename("/data/ledger-1"), newDisk()
	options.FS = disk
	old.Must(jobOf(old.Genesis, options, archived).Install(t.Context(), g, "/data"))
	options.FS = disk.Crashed
	old.Must(jobOf(old.Genesis, options, archived).Install(t.Context(), g, "/data"))
	if names, _ := options.FS.List("/data"); strings.Contains(strings.Join(names, " "), "refounding") {
		t.Errorf("the first attempt's copy still takes room: %v", names)
	}
	again := open(t, g, options)
	again.isSound(t)
}
