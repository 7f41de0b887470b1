package storage

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/effects"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/pages"
	"github.com/kauri-ledger/kauri/storage/internal/storagetest"
)

var (
	damageCases = flag.Uint64("damage.cases", 160, "how many ways to damage a folder")
	damageCase  = flag.Uint64("damage.case", 0, "run only this one")
)

// An image is the content of each file in a data folder.
type image map[string]string

func imageOf(t testing.TB, fs vfs.FS) image {
	files := image{}
	var walk func(dir string)
	walk = func(dir string) {
		names, _ := fs.List(dir)
		for _, name := range names {
			name = fs.PathJoin(dir, name)
			if info, err := fs.Stat(name); err == nil && info.IsDir() {
				walk(name)
			} else if file, err := fs.Open(name); err == nil {
				content, err := io.ReadAll(file)
				if err = errors.Join(err, file.Close()); err != nil {
					t.Fatal(err)
				}
				files[name] = string(content)
			}
		}
	}
	walk("/data")
	return files
}

func (files image) disk(t testing.TB) vfs.FS {
	fs := vfs.NewMem()
	for name, content := range files {
		err := fs.MkdirAll(path.Dir(name), 0o700)
		if err == nil {
			err = diskio.Folder{FS: fs, Dir: path.Dir(name)}.Replace(path.Base(name), func(w io.Writer) error {
				_, err := w.Write([]byte(content))
				return err
			})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return fs
}

// A history is a replica's long life: restarts, flushes, compactions, saves of the tree, pruning, and perhaps a snapshot.
type history struct {
	genesis *ledger.Genesis
	// These are indexed by height − 1. The folder was never given the last few blocks.
	blocks       []*chain.Block
	certificates []*chain.Certificate
	heads        []effects.Summary
	// older holds copies of the folder from along the way, and ends how each kind of stop left it.
	older []image
	ends  map[string]image
}

const (
	historyKeys = 400
	// The replica votes for historyHeight blocks, and the rest are for it to catch up with.
	historyHeight, historyRest = 40, 4
)

func newHistory(t *testing.T, seed uint64) *history {
	h, random := &history{genesis: ledgertest.Genesis(1 + 3*int(seed%2))}, rand.New(rand.NewPCG(seed, 3))
	open := func(fs vfs.FS) fixture {
		db, err := Open("/data", h.genesis, storagetest.Quiet(cramped(fs)))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = db.Close() })
		db.upkeep.close() // The history does that work itself, in its order.
		return fixture{db, ledgertest.Drive(t, h.genesis, db.Ledger())}
	}
	source, disk := open(vfs.NewMem()), storagetest.NewCrashableDisk()
	f := open(disk)
	for height := uint64(1); height <= historyHeight+historyRest; height++ {
		first := source.putMany(random.IntN(historyKeys-60), 60)
		if height == 2 && seed%3 > 0 {
			first = source.Upgrade(2)
		}
		block := source.Chain.Block(source.head().Ref(), first, source.Put("long", strings.Repeat(long, random.IntN(900))))
		h.blocks, h.certificates = append(h.blocks, block), append(h.certificates, source.Certify(block))
		source.CommitBlocks(block)
		if h.heads = append(h.heads, source.head()); height > historyHeight {
			continue
		}
		if height == 12 && seed%4 == 3 {
			f.Must((&life{source: source}).loadSnapshot(f.DB))
			continue
		}
		f.Must(f.SaveVotes([]byte(strconv.FormatUint(height, 10)), h.blocks[height-1:]))
		_, err := f.ledger.Commit(h.blocks[height-1:], h.certificates[height-1])
		f.Must(err)
		if height%9 == 0 {
			f.Must(f.engine().Tree.Persist(t.Context(), f.engine(), height))
		}
		if height%14 == 0 {
			f.Must(f.upkeep.pruner.Prune(t.Context(), f.engine(), height-10))
		}
		if height%3 == 0 && height < historyHeight-3 {
			f.Must(f.engine().Flush())
		}
		if height%15 == 0 {
			f.Must(f.engine().Compact(t.Context(), []byte{0}, []byte{0xff}, false))
		}
		if height%4 == 3 {
			h.older = append(h.older, imageOf(t, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: random})))
		}
		if height == 20 {
			f.Must(f.Close())
			f = open(disk)
		}
	}
	h.ends = map[string]image{"a crash": imageOf(t, disk.CrashClone(vfs.CrashCloneCfg{UnsyncedDataPercent: 100, RNG: random}))}
	f.Must(f.Close())
	h.ends["a clean stop"] = imageOf(t, disk)
	return h
}

var (
	fileKinds = []string{`FORMAT`, `WATERMARK`, `MANIFEST-`, `marker\.`, `OPTIONS-`, `\.log$`, `\.sst$`, `TOP$`, `pages/0`, `LOCK`}
	harms     = []string{"a flipped bit", "a cut", "a lost file", "an older copy"}
)

// harm damages one file of a kind, most often the newest, and gives its name.
func (h *history) harm(files image, kind, harm string, random *rand.Rand) string {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(files)), func(name string) bool { return !regexp.MustCompile(kind).MatchString(name) })
	name := names[len(names)-1]
	if random.IntN(2) == 0 {
		name = names[random.IntN(len(names))]
	}
	content := []byte(files[name])
	switch {
	case harm == "a lost file":
		delete(files, name)
	case harm == "an older copy":
		for _, i := range random.Perm(len(h.older)) {
			if old, had := h.older[i][name]; had && old != files[name] {
				files[name] = old
				break
			}
		}
	case len(content) == 0:
	case harm == "a cut":
		// A cut at the end of one of Pebble's blocks looks the most innocent.
		at := random.IntN(len(content))
		files[name] = string(content[:at-at%[]int{1, 32 << 10}[random.IntN(2)]])
	default:
		content[random.IntN(len(content))] ^= 1 << random.IntN(8)
		files[name] = string(content)
	}
	return name
}

// start gives how a replica fares on a folder: "right", "recovered", "refused" or "stopped". It fails on a wrong answer.
func (h *history) start(t *testing.T, disk vfs.FS, end, damaged string) (outcome string) {
	before := imageOf(t, disk)
	var stopped atomic.Pointer[error]
	options := storagetest.Quiet(cramped(disk))
	options.Corrupt = func(err error) { stopped.Store(&err) }
	db, err := Open("/data", h.genesis, options)
	if err != nil {
		named := strings.TrimRight(regexp.MustCompile(`^marker\.[a-z-]+`).FindString(path.Base(damaged)), ".")
		if _, there := before[damaged]; named == "" && (there || !strings.HasSuffix(damaged, ".log")) {
			named = path.Base(damaged)
		}
		if text := err.Error(); !strings.Contains(text, named) || !regexp.MustCompile("kauri restore|upgrade kauri|another chain").MatchString(text) || strings.Contains(text, "\n") {
			t.Errorf("the refusal does not name the file and the cure in one line: %v", err)
		}
		after := imageOf(t, disk)
		if maps.DeleteFunc(after, func(name, _ string) bool {
			_, had := before[name]
			return !had && path.Base(name) == datafolder.LockFile
		}); !maps.Equal(before, after) {
			t.Errorf("refusing with %q changed the folder", err)
		}
		return "refused"
	}
	defer db.Close()
	stored, err := db.Stored()
	if err != nil {
		t.Fatal(err)
	}
	// Only a crash may lose the last commit, which was not synced.
	least := uint64(historyHeight)
	if end == "a crash" {
		least--
	}
	if outcome = "right"; string(stored.VoteState) != strconv.Itoa(historyHeight) || stored.Head.Height < least {
		if outcome = "recovered"; !stored.Doubted || len(stored.Validators.Voters) == 1 {
			t.Errorf("it goes on at height %d with the vote state %q, doubted %t", stored.Head.Height, stored.VoteState, stored.Doubted)
		}
	}
	if err := h.catchUp(t, db); stopped.Load() != nil {
		return "stopped"
	} else if err != nil {
		t.Error(err)
	}
	return outcome
}

// catchUp commits the blocks that a ledger lacks, and checks each result and then all that it holds.
func (h *history) catchUp(t *testing.T, db *DB) error {
	for {
		height := db.ledger.Head().Header.Height
		if height > 0 && db.ledger.Head() != h.heads[height-1] {
			return fmt.Errorf("block %d has the wrong result", height)
		}
		if height == uint64(len(h.blocks)) {
			break
		}
		if _, err := db.ledger.Commit(h.blocks[height:height+1], h.certificates[height]); err != nil {
			return err
		}
	}
	_, err := db.audit(t.Context())
	return errors.Join(err, db.ledger.Tree().Check(t.Context().Err))
}

func TestNoDamageToAFileGivesAWrongAnswer(t *testing.T) {
	const casesEach = 80
	first, last := uint64(1), *damageCases
	if *damageCase > 0 {
		first, last = *damageCase, *damageCase
	} else if testing.Short() {
		t.Skip("the race detector makes so many starts slow")
	}
	outcomes := map[string]int{}
	for n := first; n <= last; {
		t.Run(fmt.Sprint("history ", (n-1)/casesEach), func(t *testing.T) {
			seed := (n - 1) / casesEach
			defer func() { n = (seed+1)*casesEach + 1 }()
			h := newHistory(t, seed+1)
			for ; n <= min(last, (seed+1)*casesEach); n++ {
				// Each history gets every harm to every kind of file, after both kinds of stop.
				kind, harm, end := fileKinds[n%10], harms[n/10%4], []string{"a clean stop", "a crash"}[n/40%2]
				files := maps.Clone(h.ends[end])
				name := h.harm(files, kind, harm, rand.New(rand.NewPCG(n, 4)))
				t.Run(fmt.Sprintf("-damage.case %d: %s in %s after %s", n, harm, path.Base(name), end), func(t *testing.T) {
					disk := files.disk(t)
					_, auditErr := audit.Folder(t.Context(), "/data", h.genesis, storagetest.Quiet(cramped(files.disk(t))), noProgress)
					outcome := h.start(t, disk, end, name)
					if outcome == "stopped" {
						// A damaged page is found only when it is read, and the next start rebuilds them all.
						if again := h.start(t, disk, end, name); again != "right" || !strings.Contains(name, pages.FolderName) {
							t.Errorf("it stopped, and the next start is %s", again)
						}
					}
					if outcomes[outcome]++; outcome != "right" && auditErr == nil {
						t.Errorf("the replica is %s, and the audit finds nothing", outcome)
					}
				})
			}
		})
	}
	if t.Log(outcomes); last-first+1 >= 2*casesEach && (outcomes["right"] == 0 || outcomes["recovered"] == 0 || outcomes["refused"] == 0) {
		t.Errorf("some outcome was never met: %v", outcomes)
	}
}
