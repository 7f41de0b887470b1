package statetree

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
)

type contents map[Path]chain.Hash

func (c contents) leaves() (leaves []Leaf) {
	for path, digest := range c {
		leaves = append(leaves, Leaf{path, digest})
	}
	slices.SortFunc(leaves, compareLeaves)
	return leaves
}

// defined is the definition of a node in docs/formats.md, a bit at a time.
func defined(leaves []Leaf, depth int) (encoded []byte) {
	if len(leaves) == 0 {
		return make([]byte, NodeBytes)
	}
	if len(leaves) == 1 {
		return leaves[0].Append([]byte{pathBits})
	}
	split := 0
	for split < len(leaves) && leaves[split].Path.bit(depth) == 0 {
		split++
	}
	sides := [2][]Leaf{leaves[:split], leaves[split:]}
	if len(sides[0]) == 0 || len(sides[1]) == 0 {
		return defined(leaves, depth+1)
	}
	var prefix Path
	for i := range depth {
		prefix[i/8] |= byte(leaves[0].Path.bit(i)) << (7 - i%8)
	}
	hash := sha256.Sum256(slices.Concat([]byte("node\x00"), defined(sides[0], depth+1), defined(sides[1], depth+1)))
	return slices.Concat([]byte{byte(depth)}, prefix[:], hash[:])
}

func (c contents) root() chain.Hash { return chain.Sum("kauri/state/v1", defined(c.leaves(), 0)) }

// crowdedPath gives paths that recur, and that often share all but their last bits.
func crowdedPath(random *rand.Rand) Path {
	path := PathOf(strconv.Itoa(random.IntN(6)))
	path[[]int{0, 1, 9, PathBytes - 1}[random.IntN(4)]] = byte(random.IntN(70))
	return path
}

func (c contents) changed(random *rand.Rand, deletions int) (contents, []Leaf) {
	next, changes := maps.Clone(c), contents{}
	for range random.IntN([]int{2, 8, 120, 700}[random.IntN(4)]) {
		path := crowdedPath(random)
		if changes[path] = (chain.Hash{byte(random.Int()), 1}); random.IntN(10) < deletions {
			changes[path] = chain.Hash{}
		}
	}
	maps.Copy(next, changes)
	maps.DeleteFunc(next, func(_ Path, digest chain.Hash) bool { return digest == chain.Hash{} })
	return next, changes.leaves()
}

// A testDisk keeps each record by its address.
type testDisk struct {
	mu      sync.Mutex
	records map[uint64][]byte
	end     uint64
	// failIn counts down to a read or an append that fails.
	failIn, reads int
}

var errDisk = errors.New("the disk failed")

func newDisk() *testDisk { return &testDisk{records: map[uint64][]byte{}} }

func (d *testDisk) Append(record []byte) (uint64, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.failIn--; d.failIn == 0 {
		return 0, errDisk
	}
	d.records[d.end] = slices.Clone(record)
	d.end += uint64(len(record))
	return d.end - uint64(len(record)), nil
}

func (d *testDisk) Read(room []byte, address uint64, size int) ([]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.reads++
	if d.failIn--; d.failIn == 0 || len(d.records[address]) != size {
		return nil, errDisk
	}
	return append(room[:0], d.records[address]...), nil
}

func (*testDisk) Prefetch(uint64, int) {}

func (d *testDisk) dropBelow(needed uint64) {
	maps.DeleteFunc(d.records, func(address uint64, _ []byte) bool { return address < needed })
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// answers checks that the tree says of a path what a state does, or gives its error.
func (c contents) answers(t *testing.T, tree *Tree, root chain.Hash, path Path) error {
	t.Helper()
	has, err := tree.Has(path)
	if err != nil {
		return err
	}
	cut, err := tree.Prove(path)
	if err != nil {
		return err
	}
	digest, err := cut.Verify(root, path)
	if len(c) > 0 && err != nil || digest != c[path] || has != (digest != chain.Hash{}) {
		t.Fatalf("%x has %s, and is there: %t; %v", path, digest, has, err)
	}
	return nil
}

func TestVersionsMatchTheDefinitionWhileProofsStayCommitted(t *testing.T) {
	for name, test := range map[string]struct {
		attachAt int
		budget   int64
	}{"in memory": {-1, 0}, "cached": {0, 1 << 30}, "partly cached": {0, 20 << 10}, "moving to a disk": {70, 0}} {
		t.Run(name, func(t *testing.T) {
			random, disk := rand.New(rand.NewPCG(1, 2)), newDisk()
			tree, states := new(Tree), []contents{{}}
			var versions []*Version
			for step := range 200 {
				if step == test.attachAt {
					tree.Attach(disk, test.budget)
				}
				switch action := random.IntN(12); {
				case action < 4 && len(versions) > 0:
					must(t, tree.Commit(versions[0]))
					versions, states = versions[1:], states[1:]
				case action == 4 && len(versions) > 0:
					kept := random.IntN(len(versions))
					tree.Drop(versions[kept])
					versions, states = versions[:kept], states[:kept+1]
				case action == 5 && tree.pages.disk != nil:
					needed, err := tree.Save(disk.end/2, io.Discard)
					must(t, err)
					disk.dropBelow(needed)
				default:
					next, changes := states[len(states)-1].changed(random, []int{1, 10}[step/50%2])
					v, err := tree.Update(changes)
					must(t, err)
					if versions, states = append(versions, v), append(states, next); v.Root != next.root() {
						t.Fatalf("step %d: the root is not the defined one", step)
					}
				}
				for range 10 {
					must(t, states[0].answers(t, tree, tree.Root(), crowdedPath(random)))
				}
			}
			must(t, tree.Check(t.Context().Err))
			if len(tree.twigs.all) < 5 || tree.Root() != states[0].root() {
				t.Fatalf("the tree has %d twigs, or another root", len(tree.twigs.all))
			}
		})
	}
}

// A proof is the same bytes wherever the buckets are.
func TestACutIsTheDefinedOne(t *testing.T) {
	random, state, tree := rand.New(rand.NewPCG(5, 6)), contents{}, new(Tree)
	for range 12 {
		var changes []Leaf
		state, changes = state.changed(random, 4)
		must(t, tree.Load(changes))
	}
	for range 200 {
		path := crowdedPath(random)
		var want, got []byte
		for leaves := state.leaves(); ; {
			whole := defined(leaves, 0)
			n := readNode(wire.NewReader(whole))
			if len(leaves) == 1 || !n.covers(&path) {
				want = append(want, whole...)
				break
			}
			halves, side := sides(leaves, int(n.Bits)), path.bit(int(n.Bits))
			want, leaves = append(want, defined(halves[1-side], 0)...), halves[side]
		}
		cut, err := tree.Prove(path)
		for i := range cut {
			got = cut[i].Append(got)
		}
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("the cut towards %x is not the defined one: %v", path, err)
		}
	}
}

// grownOn gives a tree whose budget holds a few of its twigs.
func grownOn(t *testing.T, disk Disk, count int) (*Tree, contents) {
	tree, state := new(Tree), contents{}
	tree.Attach(disk, 30<<10)
	for leaves := range slices.Chunk(numbered(0, count), 500) {
		must(t, tree.Load(leaves))
		for _, leaf := range leaves {
			state[leaf.Path] = leaf.Digest
		}
	}
	return tree, state
}

type writerFunc func([]byte)

func (write writerFunc) Write(b []byte) (int, error) { write(b); return len(b), nil }

func TestATopSavedAmidCommitsIsMendedByThem(t *testing.T) {
	disk, random := newDisk(), rand.New(rand.NewPCG(7, 8))
	tree, _ := grownOn(t, disk, 30_000)
	var top []byte
	var log []Leaf
	lowest := disk.end
	needed, err := tree.Save(lowest, writerFunc(func(twigs []byte) {
		changes := append(numbered(30_000+len(log), 6000), Leaf{Path: PathOf(strconv.Itoa(random.IntN(30_000)))})
		top, log = append(top, twigs...), append(log, changes...)
		must(t, tree.Load(changes))
	}))
	if err != nil || needed < lowest || len(log) < 12_000 {
		t.Fatalf("it needs %d, below %d, after %d changes: %v", needed, lowest, len(log), err)
	}
	disk.dropBelow(needed)
	must(t, tree.Check(t.Context().Err))
	opened, err := Open(disk, 0, top)
	must(t, err)
	must(t, opened.Load(log))
	if must(t, opened.Check(t.Context().Err)); opened.Root() != tree.Root() {
		t.Fatal("the opened tree has another root")
	}
	for _, tree := range []*Tree{tree, opened} {
		_, err := tree.Save(0, io.Discard) // Or an eviction would write some twigs twice.
		must(t, err)
		needed, err := tree.Save(disk.end, io.Discard)
		must(t, err)
		if _, used := tree.Bytes(); uint64(used) != disk.end-needed {
			t.Fatalf("it counts %d bytes in use, but moving them took %d", used, disk.end-needed)
		}
	}
	for size := range len(top) {
		if _, err := Open(disk, 0, top[:size]); err == nil {
			t.Fatalf("a top cut to %d bytes opens", size)
		}
	}
}

func TestMemoryAndReadsStayBounded(t *testing.T) {
	disk := newDisk()
	tree, state := grownOn(t, disk, 30_000)
	if held, _ := tree.Bytes(); held > 0 || tree.memory() > tree.twigs.budget || len(tree.twigs.cached) == 0 {
		t.Fatalf("it takes %d and %d bytes, with %d twigs", held, tree.memory(), len(tree.twigs.cached))
	}
	disk.reads = 0
	must(t, state.answers(t, tree, tree.Root(), PathOf("7")))
	if disk.reads > 4 {
		t.Fatalf("a lookup and a proof took %d reads", disk.reads)
	}
}

func TestPagesAreSmallOnlyWhileMemoryIsAmple(t *testing.T) {
	tree := new(Tree)
	tree.Attach(newDisk(), 256<<10)
	grow := func(from, to int) (largest uint8) {
		for leaves := range slices.Chunk(numbered(from, to-from), 200) {
			v, err := tree.Update(leaves)
			must(t, errors.Join(err, tree.Commit(v)))
		}
		tree.eachBucket(&tree.root, func(bucket *position) { largest = max(largest, bucket.page.leaves) })
		return largest
	}
	if young, old := grow(0, 1500), grow(1500, 20_000); young > smallPageLeaves || old != pageLeaves {
		t.Fatalf("the largest page had %d leaves, and then %d", young, old)
	}
}

func TestEvictionLeavesHeldPagesToSave(t *testing.T) {
	tree, disk := new(Tree), newDisk()
	must(t, tree.Load(numbered(0, 5000)))
	tree.Attach(disk, 0)
	if must(t, tree.Load(numbered(5000, 1))); disk.end > 2*pageLeaves*LeafBytes {
		t.Fatalf("a commit of one leaf wrote %d bytes", disk.end)
	}
	if _, err := tree.Save(0, io.Discard); err != nil || len(tree.twigs.cached) > 0 {
		t.Fatalf("%d twigs are still in memory: %v", len(tree.twigs.cached), err)
	}
}

func TestAFailedDiskIsAnErrorAndNeverAWrongAnswer(t *testing.T) {
	_, before := grownOn(t, newDisk(), 4000)
	after, changes := maps.Clone(before), numbered(4000, 150)
	for _, leaf := range changes {
		after[leaf.Path] = leaf.Digest
	}
	rootBefore, rootAfter := before.root(), after.root()
	stride := 3
	if testing.Short() {
		stride = 29
	}
	for n := 1; ; n += stride {
		disk := newDisk()
		tree, _ := grownOn(t, disk, 4000)
		tree.twigs.budget, disk.failIn = 0, n
		state, root := before, rootBefore
		v, err := tree.Update(changes)
		if err == nil {
			state, root, err = after, rootAfter, tree.Commit(v)
		}
		if err == nil {
			_, err = tree.Save(disk.end, io.Discard)
		}
		if failed := disk.failIn <= 0; failed != errors.Is(err, errDisk) {
			t.Fatalf("failure %d gave %v", n, err)
		} else if !failed {
			break
		}
		for _, leaf := range changes[:20] {
			if err := state.answers(t, tree, root, leaf.Path); err != nil && tree.broken == nil {
				t.Fatalf("after failure %d: %v", n, err)
			}
		}
	}
}

// A Disk checks its records, and these hashes are a second line.
func TestAnAlteredPageGivesNoProof(t *testing.T) {
	disk := newDisk()
	tree, _ := grownOn(t, disk, 1000)
	_, err := tree.Save(disk.end, io.Discard)
	must(t, err)
	path := PathOf("7")
	for _, record := range disk.records {
		if i := bytes.Index(record, path[:]); i >= 0 {
			record[i+PathBytes] ^= 2
		}
	}
	if _, err := tree.Prove(path); !errors.Is(err, ErrInconsistent) {
		t.Errorf("the proof gave %v", err)
	}
	if err := tree.Check(t.Context().Err); !errors.Is(err, ErrInconsistent) {
		t.Errorf("the check gave %v", err)
	}
}

func TestASlabKeepsItsValuesAsItGrows(t *testing.T) {
	var s slab[int]
	var indexes []uint32
	for i := range 2<<chunkBits + 5 {
		indexes = append(indexes, s.add(i))
	}
	for i, index := range indexes {
		if index == 0 || *s.at(index) != i {
			t.Fatalf("index %d has %d, want %d", index, *s.at(index), i)
		}
	}
}

func numbered(from, count int) []Leaf {
	leaves := make([]Leaf, count)
	for i := range leaves {
		leaves[i] = Leaf{PathOf(strconv.Itoa(from + i)), chain.Hash{1}}
	}
	return leaves
}

func TestALargeTreeIsLoadedInPieces(t *testing.T) {
	tree, state := new(Tree), contents{}
	for _, leaf := range numbered(0, 40_000) {
		state[leaf.Path] = leaf.Digest
	}
	must(t, tree.Load(numbered(0, 20_000)))
	must(t, tree.Load(numbered(20_000, 20_000)))
	if tree.Root() != state.root() {
		t.Fatal("it has the wrong root")
	}
}

// FuzzCut checks that no cut, the true ones of other paths included, tells a lie.
func FuzzCut(f *testing.F) {
	tree := new(Tree)
	must(f, tree.Load(numbered(0, 100)))
	for key := range uint8(8) {
		var b []byte
		cut, err := tree.Prove(PathOf(strconv.Itoa(int(key) * 25)))
		must(f, err)
		for _, n := range cut {
			b = n.Append(b)
		}
		f.Add(key*25, b)
		f.Add(key, b)
		f.Add(key*25, b[:len(b)-NodeBytes])
	}
	f.Add(uint8(0), tree.root.Append(nil))
	f.Add(uint8(0), binary.BigEndian.AppendUint64(make([]byte, 2*NodeBytes-8), 0))
	f.Fuzz(func(t *testing.T, key uint8, data []byte) {
		var cut Cut
		for r := wire.NewReader(data); r.Len() > 0; {
			cut = append(cut, readNode(r))
		}
		if digest, err := cut.Verify(tree.Root(), PathOf(strconv.Itoa(int(key)))); err == nil && (digest == chain.Hash{1}) != (key < 100) {
			t.Fatalf("a cut says that key %d has %s", key, digest)
		}
	})
}

func BenchmarkUpdateAmongFiveMillion(b *testing.B) {
	const size, block = 5_000_000, 1000
	tree := new(Tree)
	must(b, tree.Load(numbered(0, size)))
	next := size
	for ; b.Loop(); next += block {
		v, err := tree.Update(numbered(next, block))
		must(b, errors.Join(err, tree.Commit(v)))
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(next-size), "ns/leaf")
}

func TestLoadingTakesTheLastChangeToAPath(t *testing.T) {
	random, state := rand.New(rand.NewPCG(3, 4)), contents{}
	var log []Leaf
	for len(log) < 3*loadedAtOnce {
		var changes []Leaf
		state, changes = state.changed(random, 3)
		log = append(log, changes...)
	}
	tree := new(Tree)
	if must(t, tree.Load(log)); tree.Root() != state.root() {
		t.Fatal("the root is not that of the last changes")
	}
}

func readNode(r *wire.Reader) Node {
	n := Node{Bits: r.Byte()}
	r.Fill(n.Prefix[:])
	n.Hash = chain.ReadHash(r)
	return n
}

func TestAChangeReadsItsPageOnceAndSaysWhetherItReplacedALeaf(t *testing.T) {
	tree, disk := new(Tree), newDisk()
	tree.Attach(disk, 64<<20)
	must(t, tree.Load(numbered(0, 5000)))
	for from := 5000; from < 8000; from += 100 {
		// Of those that are there already, some are in pages and some still wait.
		old := append(numbered(from-5000, 10), numbered(from-10, 10)...)
		v, err := tree.Update(append(numbered(from, 100), old...))
		must(t, err)
		slices.SortFunc(old, compareLeaves)
		if !slices.EqualFunc(v.Replaced, old, func(path Path, leaf Leaf) bool { return path == leaf.Path }) {
			t.Fatalf("%d leaves are said to be replaced, of %d", len(v.Replaced), len(old))
		}
		buckets := func() (count int) {
			tree.eachBucket(&tree.root, func(*position) { count++ })
			return count
		}
		before := buckets()
		disk.reads = 0
		must(t, tree.Commit(v))
		// Each half of a bucket that is divided is read to be hashed.
		if divided := buckets() - before; disk.reads > 2*divided {
			t.Fatalf("a commit that divided %d buckets read %d pages", divided, disk.reads)
		}
	}
}
