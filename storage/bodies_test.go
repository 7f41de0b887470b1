package storage

import (
	"bytes"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"
	"github.com/cockroachdb/pebble/v2/vfs/errorfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/lab/golden"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/backup"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/packs"
	"github.com/kauri-ledger/kauri/storage/internal/snapshot"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

var sealingGenesis = func() *ledger.Genesis {
	g := ledgertest.Genesis(1)
	g.Format, g.Accounts[0].Recipients = protocol.Newest.Format(), []string{ledgertest.Recipient}
	return g
}()

// openSealing gives a ledger whose sweeper runs only when the test calls sweep.
func openSealing(t testing.TB, dir string, disk vfs.FS) fixture {
	t.Helper()
	db, err := Open(dir, sealingGenesis, storagetest.Quiet(Options{FS: disk, SweepPeriod: time.Hour}))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return fixture{db, ledgertest.Drive(t, sealingGenesis, db.Ledger())}
}

func (f fixture) sweep() {
	f.T.Helper()
	f.sweeper.packedAt = time.Time{}
	f.Must(f.sweeper.sweep(f.T.Context()))
}

// bodyOf ends with its name, which so is in a file only if the body is.
func bodyOf(name string, size int) []byte {
	return ledgertest.Body(strings.Repeat(".", size) + "<" + name + ">")
}

func (f fixture) seal(key string, body []byte) *envelope.Submission {
	return f.WithBodies(f.Ops("%s", ledgertest.SealedOp(key, body, "admin")), body)
}

func (f fixture) erase(key string) *envelope.Submission {
	return f.Admin(`{"op":"erase","key":%q}`, key)
}

// onDisk joins all the files of the data folder.
func (f fixture) onDisk() []byte {
	f.T.Helper()
	var walk func(path string) []byte
	walk = func(path string) (all []byte) {
		info, err := f.folder.FS.Stat(path)
		if err == nil && !info.IsDir() {
			all, err = diskio.Folder{FS: f.folder.FS, Dir: f.folder.FS.PathDir(path)}.ReadFile(f.folder.FS.PathBase(path), 1<<30)
		} else if err == nil {
			var names []string
			names, err = f.folder.FS.List(path)
			for _, name := range names {
				all = append(all, walk(f.folder.FS.PathJoin(path, name))...)
			}
		}
		if !errors.Is(err, fs.ErrNotExist) {
			f.Must(err)
		}
		return all
	}
	return walk(f.folder.Dir)
}

// A sealedModel knows each body that was ever sent, and which of them a ledger must still hold.
type sealedModel struct {
	all [][]byte
	// live holds the unerased bodies of each key's versions.
	live map[string]map[uint64][]byte
}

func (m *sealedModel) newBody(random *rand.Rand) []byte {
	m.all = append(m.all, bodyOf(fmt.Sprint("body ", len(m.all)), []int{0, 10, 500, packs.Bytes / 3}[random.IntN(4)]))
	return m.all[len(m.all)-1]
}

// grow commits one block, and may first vote for a rival that has a body of its own.
func (m *sealedModel) grow(f fixture, random *rand.Rand) {
	f.T.Helper()
	if random.IntN(4) == 0 {
		rival := f.Chain.Block(f.head().Ref(), f.seal("rival", m.newBody(random)))
		f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{rival, f.Chain.Block(rival.Ref(), f.seal("rival", m.newBody(random)))}))
	}
	var batch []*envelope.Submission
	var effects []func(version uint64)
	for range 1 + random.IntN(4) {
		key, body := fmt.Sprint("k", random.IntN(6)), m.newBody(random)
		if m.live[key] == nil {
			m.live[key] = map[uint64][]byte{}
		}
		s, effect := f.seal(key, body), func(version uint64) { m.live[key][version] = body }
		switch random.IntN(12) {
		case 0:
			s, effect = f.erase(key), func(uint64) { clear(m.live[key]) }
		case 1:
			s, effect = f.Plain(f.Ops(`{"op":"delete","key":%q}`, key)), func(uint64) {}
		case 2:
			s, effect = f.WithBodies(f.Ops(`%s,{"op":"put","key":%q,"value":1}`, ledgertest.SealedOp(key, body, "admin"), key), body), func(uint64) {}
		case 3:
			s = f.WithBodies(f.Ops(`%s,{"op":"add","key":"n","amount":1,"max":0}`, ledgertest.SealedOp(key, body, "admin")), body)
		case 4, 5:
			s = f.Plain(f.Ops(`{"op":"put","key":%q,"value":%q,"sealed":{"keep":true}}`, key, long))
			effect = func(version uint64) {
				m.live[key][version] = m.live[key][slices.Max(slices.Collect(maps.Keys(m.live[key])))]
			}
		}
		batch, effects = append(batch, s), append(effects, effect)
	}
	block := f.Chain.Block(f.head().Ref(), batch...)
	if random.IntN(2) == 0 {
		f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{block}))
	}
	f.CommitBlocks(block)
	for i, outcome := range f.Last.Entries[0].Outcomes {
		if ledgertest.Verdict(outcome) == "committed" {
			effects[i](outcome.Receipt.Version)
		}
	}
}

// check wants each unerased version that the ledger holds to give its body, and no other body to be in any file.
func (m *sealedModel) check(f fixture) {
	f.T.Helper()
	f.sweep()
	kept := map[string]bool{}
	for key, live := range m.live {
		for _, item := range itemsOf(f.T, f.History(key, Span{})) {
			if item.Seal == nil {
				continue
			}
			body, err := f.Body(item.Seal)
			if want := live[item.Version]; !bytes.Equal(body, want) || (want == nil) != (item.Seal.Erased != nil) || (want == nil) != errors.Is(err, ErrNotFound) {
				f.T.Fatalf("%s at version %d has %d bytes in place of %d: %+v, %v", key, item.Version, len(body), len(want), item.Seal, err)
			}
			kept[string(body)] = true
		}
	}
	disk := f.onDisk()
	for _, body := range m.all {
		if name := body[bytes.IndexByte(body, '<'):]; bytes.Count(disk, name) != map[bool]int{true: 1}[kept[string(body)]] {
			f.T.Fatalf("%s is on the disk %d times, and kept is %v", name, bytes.Count(disk, name), kept[string(body)])
		}
	}
	if missing, unremoved, err := f.Backlog(); missing+unremoved > 0 || err != nil {
		f.T.Fatalf("%d bodies are missing and %d wait to go: %v", missing, unremoved, err)
	}
}

func grownSealed(f fixture, seed uint64, blocks int) (*sealedModel, *rand.Rand) {
	m, random := &sealedModel{live: map[string]map[uint64][]byte{}}, rand.New(rand.NewPCG(seed, 0))
	for range blocks {
		if m.grow(f, random); random.IntN(5) == 0 {
			f.sweep()
		}
	}
	return m, random
}

// backfill fetches what is missing from a source, whose answers go through alter.
func (f fixture) backfill(source fixture, alter func([]byte) []byte) {
	f.T.Helper()
	for from := (txn.Place{}); ; {
		shortfall, err := f.Shortfall(from)
		if f.Must(err); shortfall == nil {
			return
		}
		answer, err := source.Chunk(shortfall.Request())
		f.Must(err)
		_, err = shortfall.Add(alter(answer))
		f.Must(err)
		from = shortfall.Next
	}
}

func honest(answer []byte) []byte { return answer }

func (f fixture) follow(source fixture, alter func(*chain.Block) *chain.Block) {
	f.T.Helper()
	for f.head() != source.head() {
		blocks, certificate, err := source.Span(f.head().Header.Height+1, 3, 1<<20)
		f.Must(err)
		for i := range blocks {
			blocks[i], err = chain.DecodeBlock(alter(blocks[i]).Encode())
			f.Must(err)
		}
		_, err = f.ledger.Commit(blocks, certificate)
		f.Must(err)
	}
}

func whole(b *chain.Block) *chain.Block { return b }

func TestTheFilesHoldEachLiveBodyOnceAndNoOther(t *testing.T) {
	for seed := range uint64(4) {
		f := openSealing(t, "/data", vfs.NewMem())
		m, random := grownSealed(f, seed, 30)
		m.check(f)
		for range 15 {
			m.grow(f, random)
		}
		f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), 25))
		m.check(f)
		if report := f.audited(); report.Bodies == 0 {
			t.Fatalf("the audit saw %+v", report)
		}
		for key := range m.live {
			f.Expect("committed", f.erase(key))
			clear(m.live[key])
		}
		if m.check(f); f.engine().Bodies.DiskUsage() != 0 {
			t.Fatalf("with all erased, bodies still take %d bytes", f.engine().Bodies.DiskUsage())
		}
	}
}

func TestAPowerCutAtAnyWriteOfASweepChangesNothing(t *testing.T) {
	disk := storagetest.NewCrashableDisk()
	var images []*vfs.MemFS
	var sweeping atomic.Bool
	f := openSealing(t, "/data", errorfs.Wrap(disk, errorfs.InjectorFunc(func(op errorfs.Op) error {
		if sweeping.Load() && op.Kind.ReadOrWrite() == errorfs.OpIsWrite && strings.Contains(op.Path, packs.FolderName) {
			// One keeps what kill -9 would, and the other only what was synced.
			images = append(images, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: rand.New(rand.NewPCG(1, 1))}), disk.CrashClone(vfs.CrashCloneCfg{}))
		}
		return nil
	})))
	m, random := grownSealed(f, 7, 6)
	m.grow(f, random)
	f.Expect("committed", f.erase("k1"))
	clear(m.live["k1"])
	f.Must(f.engine().Sync())
	sweeping.Store(true)
	f.sweep()
	if sweeping.Store(false); len(images) < 10 {
		t.Fatalf("the sweep was cut in only %d ways", len(images))
	}
	for _, image := range images {
		recovered := openSealing(t, "/data", image)
		m.check(recovered)
		recovered.Must(recovered.Close())
	}
}

func TestAVoteKeepsItsBodiesThroughAPowerCut(t *testing.T) {
	disk := storagetest.NewCrashableDisk()
	f := openSealing(t, "/data", disk)
	f.Must(f.SaveVotes([]byte("votes"), []*chain.Block{f.Chain.Block(f.head().Ref(), f.seal("a", bodyOf("a", 10)))}))
	f = openSealing(t, "/data", disk.CrashClone(vfs.CrashCloneCfg{}))
	f.sweep()
	if stored, err := f.Stored(); err != nil || len(stored.Blocks) != 1 || !stored.Blocks[0].Whole() {
		t.Fatalf("it starts from %+v, %v", stored.Blocks, err)
	}
}

func TestNoPeerCanPassALiveBodyOffAsErased(t *testing.T) {
	source := openSealing(t, "/data", vfs.NewMem())
	m, _ := grownSealed(source, 3, 25)
	source.sweep()
	for name, catchUp := range map[string]func(f fixture){
		"blocks": func(f fixture) { f.follow(source, (*chain.Block).WithoutBodies) },
		"snapshot": func(f fixture) {
			l := f.newLoader()
			source.serve(l, snapshot.StageDone)
			f.Must(l.Install())
		},
	} {
		f := openSealing(t, "/data", vfs.NewMem())
		catchUp(f)
		f.sweep()
		lacking, _, _ := f.Backlog()
		f.backfill(source, func([]byte) []byte { return nil })
		f.backfill(source, func(answer []byte) []byte { return bytes.ReplaceAll(answer, []byte("<body"), []byte("<fake")) })
		_, errAudit := f.audit(t.Context())
		errBackup := backup.Write(t.Context(), f.folder.Dir, sealingGenesis, *f.options, new(bytes.Buffer))
		if still, _, _ := f.Backlog(); lacking == 0 || still != lacking || !strings.Contains(fmt.Sprint(errAudit), "has not been erased") || !strings.Contains(fmt.Sprint(errBackup), "lacks the bodies") {
			t.Fatalf("%s: it lacked %d, and after false answers %d; the audit gave %v, and a backup %v", name, lacking, still, errAudit, errBackup)
		}
		f.backfill(source, honest)
		m.check(f)
		f.audited()
	}
}

func TestARestoredBackupErasesWhatHasBeenErasedSince(t *testing.T) {
	f := openSealing(t, t.TempDir(), nil)
	m, random := grownSealed(f, 5, 12)
	var archived bytes.Buffer
	f.Must(backup.Write(t.Context(), f.folder.Dir, sealingGenesis, *f.options, &archived))
	for _, key := range []string{"k0", "k1", "k2"} {
		f.Expect("committed", f.erase(key))
		clear(m.live[key])
	}
	m.grow(f, random)
	m.check(f)
	dir := filepath.Join(t.TempDir(), "data")
	report, err := backup.Restore(t.Context(), dir, sealingGenesis, *f.options, &archived, noProgress, func() error { return nil })
	if err != nil || report.Bodies == 0 {
		t.Fatalf("the restore gave %+v, %v", report, err)
	}
	restored := openSealing(t, dir, nil)
	restored.follow(f, whole)
	m.check(restored)
}

func TestTheCopyOfABackupThatHasDiedIsRemoved(t *testing.T) {
	f := openSealing(t, t.TempDir(), nil)
	f.Expect("committed", f.seal("a", bodyOf("a", 10)))
	claim, err := datafolder.RequestCheckpoint(t.Context(), f.folder, datafolder.BackupPrefix+cryptorand.Text())
	f.Must(err)
	f.Expect("committed", f.erase("a"))
	if f.sweep(); !bytes.Contains(f.onDisk(), []byte("<a>")) {
		t.Fatal("a backup under way has lost its body")
	}
	f.Must(claim.Close())
	for deadline := time.Now().Add(time.Minute); bytes.Contains(f.onDisk(), []byte("<a>")); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the erased body is still on the disk")
		}
	}
}

func TestADamagedBodyIsNeverServedAndIsFetchedAgain(t *testing.T) {
	source, f := openSealing(t, "/data", vfs.NewMem()), openSealing(t, t.TempDir(), nil)
	m, _ := grownSealed(source, 9, 12)
	source.sweep()
	f.follow(source, whole)
	f.sweep()
	for name, spoil := range map[string]func(path string, content []byte) error{
		"lost": func(path string, _ []byte) error { return os.Remove(path) },
		"cut":  func(path string, content []byte) error { return os.WriteFile(path, content[:len(content)/2], 0o600) },
		"altered": func(path string, content []byte) error {
			return os.WriteFile(path, bytes.Replace(content, []byte("<body"), []byte("<bady"), 1), 0o600)
		},
		"garbled": func(path string, content []byte) error {
			return os.WriteFile(path, append([]byte("garbled table"), content[13:]...), 0o600)
		},
	} {
		paths, _ := filepath.Glob(f.engine().Folder.Path(packs.FolderName + "/*"))
		content, err := os.ReadFile(paths[0])
		f.Must(errors.Join(err, spoil(paths[0], content)))
		f.sweeper.scrubAt, f.sweeper.scrubFrom = time.Time{}, 0
		f.sweep()
		if missing, _, _ := f.Backlog(); missing == 0 {
			t.Fatalf("%s: the scrub found nothing", name)
		}
		f.backfill(source, honest)
		m.check(f)
	}
}

func TestASnapshotKeepsTheBodiesThatTheReplicaHeld(t *testing.T) {
	source, f := openSealing(t, "/data", vfs.NewMem()), openSealing(t, "/data", vfs.NewMem())
	kept := bodyOf("kept", packs.Bytes)
	for _, s := range []*envelope.Submission{source.seal("a", kept), source.seal("b", bodyOf("erased", 10)), source.seal("c", bodyOf("last", 10))} {
		source.Expect("committed", s)
	}
	f.follow(source, whole)
	source.Expect("committed", source.erase("b"))
	source.Expect("committed", source.seal("d", bodyOf("new", 10)))
	l := f.newLoader()
	source.serve(l, snapshot.StageDone)
	f.Must(l.Install())
	f.upkeep.stop()
	f.upkeep.done.Wait()
	f.sweep()
	missing, _, err := f.Backlog()
	if disk := f.onDisk(); err != nil || missing != 1 || !bytes.Contains(disk, kept) || !bytes.Contains(disk, []byte("<last>")) || bytes.Contains(disk, []byte("<erased>")) {
		t.Fatalf("%d bodies are missing, or the wrong ones are held: %v", missing, err)
	}
}

func TestAFileThatCannotBeReadHoldsUpNoOtherErasure(t *testing.T) {
	var broken atomic.Bool
	f := openSealing(t, "/data", errorfs.Wrap(vfs.NewMem(), errorfs.InjectorFunc(func(op errorfs.Op) error {
		if broken.Load() && strings.HasSuffix(op.Path, packs.FolderName+"/0000000000000001") {
			return errorfs.ErrInjected
		}
		return nil
	})))
	f.Expect("committed", f.seal("a", bodyOf("a", packs.Bytes)))
	f.Expect("committed", f.seal("b", bodyOf("b", 10)))
	f.sweep()
	f.Commit(f.erase("a"), f.erase("b"))
	broken.Store(true)
	err := f.sweeper.sweep(t.Context())
	broken.Store(false)
	if _, unremoved, _ := f.Backlog(); err == nil || unremoved != 1 || bytes.Contains(f.onDisk(), []byte("<b>")) {
		t.Fatalf("%d bodies wait to go, after %v", unremoved, err)
	}
	if f.sweep(); bytes.Contains(f.onDisk(), []byte("<a>")) {
		t.Fatal("the body that was passed over has been forgotten")
	}
}

func TestJunkBodiesLeaveOneRecordForTheirBlock(t *testing.T) {
	f := openSealing(t, "/data", vfs.NewMem())
	s := f.Put("k", "v")
	for i := range 100 {
		s.Bodies = append(s.Bodies, chain.NewBody(bodyOf(fmt.Sprint("junk ", i), 0)))
	}
	f.Expect("committed", s)
	_, unremoved, err := f.Backlog()
	if f.sweep(); err != nil || unremoved != 1 || bytes.Contains(f.onDisk(), []byte("<junk")) {
		t.Fatalf("%d bodies waited to go: %v", unremoved, err)
	}
}

// Bodies go between replicas inside blocks, with or without their data, and in answer to a request.
func TestGoldenBytes(t *testing.T) {
	source, f := openSealing(t, "/data", vfs.NewMem()), openSealing(t, "/data", vfs.NewMem())
	source.Expect("committed", source.seal("a", bodyOf("a", 1)))
	f.follow(source, (*chain.Block).WithoutBodies)
	shortfall, err := f.Shortfall(txn.Place{})
	f.Must(err)
	answer, err := source.Chunk(shortfall.Request())
	f.Must(err)
	block := chain.NewBlock(chain.Ref{Height: 1}, 2, []chain.Entry{chain.NewEntry([]byte("entry"), chain.NewBody(bodyOf("a", 1)))})
	golden.CheckVersion(t, 3, map[string][]byte{
		"block": block.Encode(), "block-without-bodies": block.WithoutBodies().Encode(), "block-hash": block.Hash[:], "bodies-request": shortfall.Request(), "bodies": answer,
	})
}
