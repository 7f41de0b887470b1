package everyday

import (
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// TestEveryCaseRuns asserts no speed.
func TestEveryCaseRuns(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds kauri")
	}
	options := Options{Binary: filepath.Join(t.TempDir(), "kauri"), Dir: t.TempDir(), Replicas: 1, Scale: 0.001}
	if output, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", options.Binary, "github.com/kauri-ledger/kauri/cmd/kauri").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	all, err := choose(options, nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, s := range all {
		t.Run(s.cases[0].Name, func(t *testing.T) {
			t.Parallel()
			if samples, err := s.run(t.Context(), options, 3*options.scaled(s.size)); err != nil || len(samples) != len(s.cases) {
				t.Error(samples, err)
			}
		})
	}
	t.Run("a wrong answer", func(t *testing.T) {
		t.Parallel()
		s := scenario{prepare: writeRows, cases: []Case{{measured: listRows, before: func(t *trial) error {
			_, err := t.admin.Put(t.ctx, rowKey(1), "other")
			return err
		}}}}
		if _, err := s.run(t.Context(), options, 3); !errors.Is(err, errWrong) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("the table", func(t *testing.T) {
		t.Parallel()
		rows, err := Run(t.Context(), options, []string{"export"})
		var table strings.Builder
		if err = errors.Join(err, WriteTable(&table, rows)); err != nil || len(rows) != 1 || !strings.Contains(table.String(), "export  command  20 → 200") {
			t.Fatalf("%v: %s", err, &table)
		}
		if r := rows[0]; r.Growth.Time != r.Large.Seconds/r.Small.Seconds || r.Large.CommandCPUSeconds == 0 {
			t.Errorf("got %+v", r)
		}
	})
}

func TestWhatCannotRunIsRefused(t *testing.T) {
	for name, want := range map[string]string{"exprot": "the cases are payments, hot-keys", mirrorCase: "needs --postgres"} {
		if _, err := Run(t.Context(), Options{Replicas: 4, Scale: 1}, []string{name}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}
