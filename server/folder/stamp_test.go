package folder

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestEachWayOfPuttingAFolderBackIsNoticed(t *testing.T) {
	// Each script runs beside the folder "r". Its first part comes before a run, and its second after.
	for name, test := range map[string]struct {
		before, after string
		want          bool
	}{
		"nothing":                    {"", "", false},
		"the folder is renamed":      {"", "mv r s; ln -s s r", false},
		"the data is moved":          {"", "cp -Rp r/data moved; rm -r r/data; ln -s ../moved r/data", true},
		"the folder is moved":        {"", "cp -Rp r moved; rm -r r; mv moved r", true},
		"the folder is put back":     {"cp -Rp r saved", "rm -r r; cp -Rp saved r", true},
		"it is copied over itself":   {"cp -Rp r saved", "cp -Rp saved/. r", true},
		"only what differs is":       {"cp -Rp r saved", "rm r/data/STAMP-*; cp -p saved/data/STAMP-* saved/data/ORIGIN r/data; cp -p saved/ORIGIN r", true},
		"the data is put back":       {"cp -Rp r/data saved", "rm -r r/data; mv saved r/data", true},
		"the original is moved back": {"mv r/data saved; cp -Rp saved r/data", "rm -r r/data; mv saved r/data", true},
		"the stamp is lost":          {"", "rm r/data/STAMP-*", true},
		"both records are lost":      {"", "rm r/ORIGIN r/data/ORIGIN", true},
		"it never had a stamp":       {"", "rm r/ORIGIN r/data/*", false},
	} {
		parent := t.TempDir()
		dir := filepath.Join(parent, "r")
		shell := func(script string) {
			// A file system may keep time in steps of several milliseconds.
			command := exec.Command("sh", "-ec", "sleep 0.02; "+script)
			command.Dir = parent
			if output, err := command.CombinedOutput(); err != nil {
				t.Fatalf("%s: %v: %s", script, err, output)
			}
		}
		run := func() {
			if err := Stamp(dir); err != nil || IsCopy(dir) || IsUnused(dir) {
				t.Fatalf("%s: stamping gave %v", name, err)
			}
		}
		if _, err := Keygen(dir, "a", "a.example:9080"); err != nil {
			t.Fatal(err)
		}
		run()
		shell(test.before)
		run()
		if shell(test.after); IsCopy(dir) != test.want {
			t.Errorf("if %s, it is taken for a copy: %t", name, IsCopy(dir))
		}
	}
}

func TestANewFolderIsTrustedOnlyWhereItWasMade(t *testing.T) {
	dir, deployed := t.TempDir(), t.TempDir()
	if _, err := Keygen(dir, "a", "a.example:9080"); err != nil || IsCopy(dir) || !IsUnused(dir) {
		t.Fatalf("a new folder is taken for a copy: %t, or %v", IsCopy(dir), err)
	}
	if err := os.CopyFS(deployed, os.DirFS(dir)); err != nil || !IsCopy(deployed) || !IsUnused(deployed) {
		t.Errorf("its copy is taken for a copy: %t, or %v", IsCopy(deployed), err)
	}
	// A disk is mounted over the new data, is used, and one day fails to mount.
	hidden := filepath.Join(dir, "hidden")
	for _, step := range []func() error{
		func() error { return os.Rename(Data(dir), hidden) },
		func() error { return os.Mkdir(Data(dir), 0o700) },
		func() error { return Stamp(dir) },
		func() error { return os.RemoveAll(Data(dir)) },
		func() error { return os.Rename(hidden, Data(dir)) },
	} {
		if err := step(); err != nil {
			t.Fatal(err)
		}
	}
	if IsUnused(dir) {
		t.Error("keys that have run count as new")
	}
}
