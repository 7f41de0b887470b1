package audit

import (
	"context"
	"errors"
	"fmt"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/packs"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// checkBodies goes by the state, which the audit has checked by now. Each version that is
// held must have its body, unless the state says that it was erased. No file or list can excuse one.
func (a *auditor) checkBodies(ctx context.Context, store *packs.Store) error {
	waiting, err := a.Reader.Bodies().Erasings(1)
	if err != nil {
		return err
	}
	return a.Reader.Bodies().SealedVersions(func(item txn.Item) error {
		item, err := a.WithErasure(item)
		if err := errors.Join(err, ctx.Err()); err != nil {
			return err
		}
		want := []records.Body{records.BodyOf(item.Seal)}
		got, listed, err := records.Found(a.Reader.Bodies().Body(item.Seal.Place))
		switch erased := item.Seal.Erased != nil; {
		case err != nil:
			return err
		case erased && listed && len(waiting) == 0:
			return diskio.Damaged("the body of key %.100q at version %d has been erased, and is still kept", item.Key, item.Version)
		case erased:
			a.Erased++
			return nil
		case got.SHA256 != item.Seal.SHA256 || got.Size != item.Seal.Size:
			return diskio.Damaged("the body of key %.100q at version %d is not listed", item.Key, item.Version)
		}
		if err := store.Fill(want); err != nil || want[0].Data != nil {
			a.Report.Bodies++
			return err
		}
		return fmt.Errorf("the body of key %.100q at version %d is missing or damaged, and has not been erased; a running replica fetches it from its peers", item.Key, item.Version)
	})
}
