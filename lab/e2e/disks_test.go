//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/lab/cluster"
	"github.com/kauri-ledger/kauri/server/folder"
)

func databaseFiles(t *testing.T, r *cluster.Replica, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(folder.Data(r.Dir), "ledger-1", pattern))
	if must(t, err); len(paths) == 0 {
		t.Fatalf("%s has no %s", r.Dir, pattern)
	}
	return paths
}

// flipBit damages the last file that matches, at a place that it picks from the content, and gives its path.
func flipBit(t *testing.T, r *cluster.Replica, pattern string, place func(content string) int) string {
	t.Helper()
	for _, path := range slices.Backward(databaseFiles(t, r, pattern)) {
		content, err := os.ReadFile(path)
		must(t, err)
		if at := place(string(content)); at >= 0 {
			content[at] ^= 1
			must(t, os.WriteFile(path, content, 0o600))
			return path
		}
	}
	t.Fatalf("no %s has the place", pattern)
	return ""
}

func placeOf(text string) func(string) int {
	return func(content string) int { return strings.Index(content, text) }
}

// expectFailure runs a command that must end by itself with status 1, and say each of some things.
func expectFailure(t *testing.T, args []string, says ...string) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience/3)
	defer cancel()
	command := exec.CommandContext(ctx, binary, args...)
	output, _ := command.CombinedOutput()
	if command.ProcessState.ExitCode() != 1 || slices.ContainsFunc(says, func(part string) bool { return !strings.Contains(string(output), part) }) {
		t.Fatalf("%v ended with %v, and did not say %q:\n%s", args, command.ProcessState, says, output)
	}
}

// replaceFolder puts a copy of one folder in the place of another.
func replaceFolder(t *testing.T, dir, with string) {
	t.Helper()
	must(t, os.RemoveAll(dir))
	run(t, exec.Command("cp", "-Rp", with, dir))
}

func saveFolder(t *testing.T, dir string) string {
	saved := filepath.Join(t.TempDir(), "saved")
	replaceFolder(t, saved, dir)
	return saved
}

func TestAFlippedBitInTheManifestIsRefusedAndDeletesNothing(t *testing.T) {
	c := startNetwork(t, 1)
	r := c.Replicas[0]
	for i := range 100 { // Pebble flushes often enough to reuse its logs.
		put(t, r.URL, fmt.Sprint("big/", i), strings.Repeat("b", 900<<10))
	}
	must(t, r.Stop())
	tables := databaseFiles(t, r, "*.sst")
	manifest := flipBit(t, r, "MANIFEST-*", func(content string) int { return len(content) / 8 })
	expectFailure(t, []string{"run", "--dir", r.Dir}, manifest, "kauri restore")
	expectFailure(t, []string{"audit", "--dir", r.Dir}, manifest)
	if left := databaseFiles(t, r, "*.sst"); !slices.Equal(left, tables) {
		t.Errorf("of the tables %v, it left %v", tables, left)
	}
}

func TestAFlippedBitLateInTheLogIsRecoveredFromPeersOrRefused(t *testing.T) {
	for _, validators := range []int{1, 4} {
		c := startNetwork(t, validators)
		r := c.Replicas[0]
		put(t, r.URL, "first", "1")
		put(t, r.URL, "late", "the late value")
		must(t, r.Stop())
		log := flipBit(t, r, "*.log", placeOf("the late value"))
		expectFailure(t, []string{"audit", "--dir", r.Dir}, log)
		expectFailure(t, []string{"backup", "--dir", r.Dir, filepath.Join(t.TempDir(), "backup.tar")}, log)
		if validators == 1 {
			expectFailure(t, []string{"run", "--dir", r.Dir}, log, "kauri restore")
			continue
		}
		start(t, r)
		if expect(t, c.URLs(), "late", "the late value"); !strings.Contains(r.Log(), "has lost writes") {
			t.Error("it did not say that it had lost writes")
		}
		must(t, r.Stop())
		kauri(t, "audit", "--dir", r.Dir)
	}
}

// Two validators and one that missed a write would be a quorum that knows nothing of it.
func TestTwoFoldersThatArePutBackWaitForTheValidatorThatKnowsMore(t *testing.T) {
	for _, what := range []string{"the data", "the folder that init made"} {
		c := newNetwork(t, 4)
		victims, witness, lagging := c.Replicas[:2], c.Replicas[2], c.Replicas[3]
		saved := map[string]string{}
		if what == "the data" {
			startAll(t, c)
			put(t, witness.URL, "early", "1")
			c.Kill()
		}
		for _, r := range victims {
			dir := map[bool]string{true: folder.Data(r.Dir), false: r.Dir}[what == "the data"]
			saved[dir] = saveFolder(t, dir)
		}
		for _, r := range c.Replicas[:3] {
			must(t, r.Start())
		}
		put(t, witness.URL, "paid", "yes")
		c.Kill()
		for dir, copied := range saved {
			replaceFolder(t, dir, copied)
		}
		for _, r := range []*cluster.Replica{victims[0], victims[1], lagging} {
			must(t, r.Start())
			statusOf(t, r.URL)
		}
		if a := call(http.MethodGet, lagging.URL+"/v1/kv/paid?timeout=4s", "", patience); a.status != http.StatusServiceUnavailable || isReady(victims[0].URL) {
			t.Fatalf("with %s put back, a read gave %+v", what, a)
		}
		startAll(t, c)
		put(t, lagging.URL, "later", "1")
		expect(t, c.URLs(), "paid", "yes")
		expectAgreement(t, c.URLs())
		c.Kill()
	}
}

func TestADiskImageIsNoticedByItsVotes(t *testing.T) {
	c := startNetwork(t, 4)
	victim := c.Replicas[0]
	put(t, victim.URL, "early", "1")
	victim.Pause()
	// The stamp is left as it is, as an image of the whole disk would leave it.
	image := map[string]string{}
	for _, name := range []string{"data/ledger-1", "data/WATERMARK", "WATERMARK"} {
		image[filepath.Join(victim.Dir, name)] = saveFolder(t, filepath.Join(victim.Dir, name))
	}
	victim.Resume()
	c.Replicas[3].Kill()
	put(t, victim.URL, "paid", "yes")
	victim.Kill()
	for path, saved := range image {
		replaceFolder(t, path, saved)
	}
	must(t, victim.Start())
	eventually(t, "it notices", func() bool { return strings.Contains(victim.Log(), "rolled back") })
	if statusOf(t, victim.URL).Voting {
		t.Error("it votes before a quorum of the others has answered")
	}
	startAll(t, c)
	expect(t, c.URLs(), "paid", "yes")
}

func TestANetworkThatIsMovedToNewDisksResumes(t *testing.T) {
	for _, validators := range []int{1, 4} {
		c := newNetwork(t, validators)
		for _, key := range []string{"first", "second"} {
			for _, r := range c.Replicas {
				replaceFolder(t, r.Dir, saveFolder(t, r.Dir))
			}
			startAll(t, c)
			put(t, c.Replicas[0].URL, key, "1")
			expect(t, c.URLs(), "first", "1")
			c.Kill()
		}
	}
}

func TestMovedFoldersThatAreTrustedResumeWithoutAValidatorThatIsGone(t *testing.T) {
	c := newNetwork(t, 4)
	c.Replicas = c.Replicas[:3]
	for _, key := range []string{"first", "second"} {
		for _, r := range c.Replicas {
			replaceFolder(t, r.Dir, saveFolder(t, r.Dir))
			kauri(t, "trust", "--dir", r.Dir)
			must(t, r.Start())
		}
		put(t, c.Replicas[0].URL, key, "1")
		c.Kill()
	}
}

func TestALoneValidatorSaysAtOnceWhatToDoAboutItsDataFolder(t *testing.T) {
	r := newNetwork(t, 1).Replicas[0]
	data, starting := folder.Data(r.Dir), []string{"run", "--dir", r.Dir}
	replaceFolder(t, data, t.TempDir())
	expectFailure(t, starting, "kauri trust --dir "+r.Dir)
	kauri(t, "trust", "--dir", r.Dir)
	start(t, r)
	r.Pause()
	older := saveFolder(t, data)
	r.Resume()
	put(t, r.URL, "paid", "yes")
	r.Kill()
	replaceFolder(t, data, older)
	expectFailure(t, starting, "is older than")
	replaceFolder(t, data, t.TempDir())
	expectFailure(t, starting, "has lost its ledger")
	expectFailure(t, []string{"trust", "--dir", r.Dir}, "no record of their votes")
}

// restoreAll starts a network again from one backup alone.
func restoreAll(t *testing.T, c *cluster.Cluster, backup string) {
	t.Helper()
	c.Kill()
	for _, r := range c.Replicas {
		must(t, os.RemoveAll(folder.Data(r.Dir)))
		kauri(t, "restore", "--dir", r.Dir, backup)
	}
	startAll(t, c)
}

func TestABackupAfterEveryReplicaIsKilledHoldsTheLastWrite(t *testing.T) {
	for _, validators := range []int{1, 4} {
		c, backup := startNetwork(t, validators), filepath.Join(t.TempDir(), "backup.tar")
		put(t, c.Replicas[0].URL, "paid", "yes")
		c.Kill()
		kauri(t, "backup", "--dir", c.Replicas[0].Dir, backup)
		restoreAll(t, c, backup)
		expect(t, c.URLs(), "paid", "yes")
		c.Kill()
	}
}

func TestABackupOfAnObserverUnderLoadRestartsTheNetwork(t *testing.T) {
	c := newNetwork(t, 5)
	startAll(t, c)
	observer, backup := c.Replicas[4], filepath.Join(t.TempDir(), "backup.tar")
	kauri(t, "member", "demote", "4", "--key", folder.AdminKey(c.Dir), "--url", c.Replicas[0].URL)
	load := startLoad(t, c.URLs())
	observer.Pause() // It then lags, and must catch up before it is copied.
	put(t, c.Replicas[0].URL, "paid", "yes")
	time.AfterFunc(300*time.Millisecond, observer.Resume)
	kauri(t, "backup", "--dir", observer.Dir, backup)
	load.stop()
	restoreAll(t, c, backup)
	put(t, observer.URL, "later", "1")
	expect(t, c.URLs(), "paid", "yes")
}

func TestADamagedTableFailsABackupAndTheNextStart(t *testing.T) {
	r := startNetwork(t, 1).Replicas[0]
	put(t, r.URL, "key", strings.Repeat("the old value ", 100))
	must(t, r.Stop())
	start(t, r) // A start moves the log into tables.
	table, backup := flipBit(t, r, "*.sst", placeOf("the old value")), filepath.Join(t.TempDir(), "backup.tar")
	expectFailure(t, []string{"backup", "--dir", r.Dir, backup}, table)
	if _, err := os.Stat(backup); err == nil {
		t.Error("the failed backup left a file")
	}
	must(t, r.Stop())
	expectFailure(t, []string{"run", "--dir", r.Dir}, table)
}
