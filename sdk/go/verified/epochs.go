package verified

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
)

// maxEpochsBytes holds thousands of changes of a hundred members. A longer chain's later epochs are checked in each run.
const maxEpochsBytes = 64 << 20

// An epochsFile carries the epochs that have been checked from one run to the next.
type epochsFile struct {
	path string
	// earlier is what it held at the start.
	earlier []proofcore.Handover

	mu    sync.Mutex
	saved uint64
}

// open makes the file if there is none, so that a wrong path is an error now, and not a save that is lost.
func (f *epochsFile) open(path string, id chain.Hash) error {
	file, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer file.Close()
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return cmp.Or(err, fmt.Errorf("%s is not a regular file", path))
	}
	saved, err := io.ReadAll(io.LimitReader(file, maxEpochsBytes))
	if err == nil && len(saved) > 0 {
		f.earlier, err = proofcore.ReadSavedEpochs(id, saved)
	}
	if err != nil {
		return fmt.Errorf("%s: %w; delete it, or name another", path, err)
	}
	f.path, f.saved = path, uint64(len(f.earlier))+1
	return nil
}

// update replaces the file whole, so programs can share it. An answer is right whether or not that succeeds.
func (f *epochsFile) update(verifier *proofcore.Verifier) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.path == "" || verifier.Epoch() <= f.saved {
		return
	}
	f.saved = verifier.Epoch()
	epochs := verifier.SaveEpochs()
	if len(epochs) > maxEpochsBytes {
		return
	}
	next, err := os.CreateTemp(filepath.Dir(f.path), filepath.Base(f.path)+".*")
	if err != nil {
		return
	}
	_, err = next.Write(epochs)
	if cmp.Or(err, next.Sync(), next.Close()) != nil || os.Rename(next.Name(), f.path) != nil {
		_ = os.Remove(next.Name())
	}
}
