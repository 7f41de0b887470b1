// Package golden holds a package's encodings to committed bytes. Replicas and clients
// of different releases talk to each other, so what a wire version has pinned never changes.
package golden

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

// released is the last wire version that a release has had. Its files, and those before, are never written.
const released = 3

var update = flag.Bool("update-golden", false, "write the golden file of a wire version that is not yet released")

// File is where a package keeps what a wire version added: on each line, a name and hex.
func File(version int) string { return fmt.Sprintf("testdata/wire-%d.txt", version) }

// Check is CheckVersion for the first wire version.
func Check(t testing.TB, encodings map[string][]byte, retired ...string) {
	t.Helper()
	CheckVersion(t, 1, encodings, retired...)
}

// CheckVersion fails the test unless the version's File holds exactly these encodings, beside
// the retired ones, which no wire version that is still spoken has.
func CheckVersion(t testing.TB, version int, encodings map[string][]byte, retired ...string) {
	t.Helper()
	if *update && version > released {
		var text []byte
		for _, name := range slices.Sorted(maps.Keys(encodings)) {
			text = fmt.Appendf(text, "%s %x\n", name, encodings[name])
		}
		if err := os.WriteFile(File(version), text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
	text, err := os.ReadFile(File(version))
	if err != nil {
		t.Fatal(err)
	}
	unpinned := maps.Clone(encodings)
	for line := range strings.Lines(string(text)) {
		name, want, _ := strings.Cut(strings.TrimSpace(line), " ")
		if slices.Contains(retired, name) {
			continue
		}
		if got, made := encodings[name]; !made {
			t.Errorf("%s pins %s, which is no longer made", File(version), name)
		} else if fmt.Sprintf("%x", got) != want {
			t.Errorf("the encoding of %s has changed from\n%s to\n%x", name, want, got)
		}
		delete(unpinned, name)
	}
	for name := range unpinned {
		t.Errorf("%s has no entry for %s", File(version), name)
	}
}
