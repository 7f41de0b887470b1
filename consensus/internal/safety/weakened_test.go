//go:build weakened

package safety

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Each weakening edits a copy of the source, which the compiler is given in place
// of the real file. So the product holds no switch for any of them.
func TestEachWeakenedRuleForks(t *testing.T) {
	for _, w := range []struct{ name, file, from, to string }{
		{"rule 5 dropped", "rules.go", "case s.Voted && !extends(r.Tip, s.LastTip):", "case false:"},
		{"a ladder carried across views", "rules.go", "if r.Justify.View != view {", "if false {"},
		{"rule 4 dropped", "rules.go", "case !s.Voted && !anchored(view, r):", "case false:"},
		{"rank by height alone", "../../../internal/chain/certificate.go", "cmp.Compare(r.View, o.View), ", ""},
		{"the highest certificate not stored", "rules.go", "\ts.observe(r.Justify)\n", ""},
		{"commit on a one-rung ladder", "rules.go", "return len(ladder) == phases", "return len(ladder) > 0"},
	} {
		t.Run(w.name, func(t *testing.T) {
			source, err := os.ReadFile(w.file)
			if err != nil || strings.Count(string(source), w.from) != 1 {
				t.Fatalf("%s does not hold %q exactly once (%v)", w.file, w.from, err)
			}
			original, _ := filepath.Abs(w.file)
			weakened, overlay := filepath.Join(t.TempDir(), "weakened.go"), filepath.Join(t.TempDir(), "overlay.json")
			mapping, _ := json.Marshal(map[string]any{"Replace": map[string]string{original: weakened}})
			for path, data := range map[string][]byte{weakened: []byte(strings.Replace(string(source), w.from, w.to, 1)), overlay: mapping} {
				if err := os.WriteFile(path, data, 0o600); err != nil {
					t.Fatal(err)
				}
			}
			out, _ := exec.CommandContext(t.Context(), "go", "test", "-vet=off", "-overlay", overlay,
				"-run", "TestNoConflictingCommitsInTheModel", ".").CombinedOutput()
			if !strings.Contains(string(out), "conflicting commits:") {
				t.Fatalf("the search found no fork:\n%s", out)
			}
			t.Logf("\n%s", out)
		})
	}
}
