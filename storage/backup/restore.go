package backup

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/kauri-ledger/kauri/storage/internal/packs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/storage/audit"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// Restore audits a backup, and makes it the ledger of a data folder that holds none.
//
// It leaves out the vote state. The replica may have voted since the backup, so it
// must start as one that knows nothing of its votes. It keeps the highest certificate
// and the blocks above the head, since the next leader builds on that certificate's tip
// and there may be no other copy. Restore calls accepted just before the folder changes.
func Restore(
	ctx context.Context, dir string, genesis *ledger.Genesis, options config.Options, backup io.Reader, progress audit.Progress, accepted func() error,
) (audit.Report, error) {
	options.Corrupt = func(error) {}
	o := options.WithDefaults()
	data := diskio.Folder{FS: o.FS, Dir: dir}
	if err := datafolder.CheckEmpty(data, genesis.ChainID()); err != nil {
		return audit.Report{}, err
	}
	lock, err := datafolder.Lock(data)
	if err != nil {
		return audit.Report{}, fmt.Errorf("data folder %s: %w", dir, err)
	}
	defer lock.Close()
	unpacked := data.Sub(datafolder.Restoring)
	if err := errors.Join(datafolder.CheckEmpty(data, genesis.ChainID()), o.FS.RemoveAll(unpacked.Dir), o.FS.MkdirAll(unpacked.Dir, 0o700)); err != nil {
		return audit.Report{}, err
	}
	defer func() { _ = o.FS.RemoveAll(unpacked.Dir) }() // Once renamed it is not there.

	if err := unpack(ctx, backup, genesis.ChainID(), unpacked); err != nil {
		return audit.Report{}, fmt.Errorf("the backup cannot be used: %w", err)
	}
	var report audit.Report
	err = engine.With(unpacked, o, false, func(e *engine.Engine) (err error) {
		report, err = prepare(ctx, e, genesis, progress)
		return err
	})
	if errors.Is(err, diskio.ErrWriteFailed) {
		cause, _, _ := strings.Cut(err.Error(), ";")
		return audit.Report{}, errors.New(cause)
	}
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), "; "+diskio.DamageAdvice)
		return audit.Report{}, fmt.Errorf("the backup fails its audit: %s", cause)
	}
	if err := accepted(); err != nil {
		return audit.Report{}, err
	}
	format := datafolder.Format{Format: datafolder.FormatAt(report.Protocol), Chain: genesis.ChainID()}
	return report, datafolder.Adopt(data, o.Home, unpacked, format, datafolder.MayBeOld)
}

var plainName = regexp.MustCompile(`^(` + packs.FolderName + `/)?[A-Za-z0-9][A-Za-z0-9._-]{0,100}$`)

func unpack(ctx context.Context, backup io.Reader, chainID chain.Hash, into diskio.Folder) error {
	in, digest := tar.NewReader(backup), archiveDigest{sha256.New()}
	header, err := in.Next()
	if err != nil || header.Name != datafolder.FormatFile {
		return errors.New("it is not a file that `kauri backup` wrote; if it is compressed, decompress it first")
	}
	if _, err := datafolder.DecodeFormat(digest.through(header, in), chainID); errors.Is(err, diskio.ErrDamaged) {
		return errors.New("its first record is damaged")
	} else if err != nil {
		return err
	}
	for ctx.Err() == nil {
		header, err := in.Next()
		switch {
		case err != nil:
			return fmt.Errorf("it is cut short or damaged: %w", err)
		case header.Name == digestFile:
			if recorded, _ := io.ReadAll(io.LimitReader(in, 128)); string(recorded) != digest.text() {
				return errors.New("it is damaged: its digest does not match")
			}
			return nil
		case header.Typeflag != tar.TypeReg || !plainName.MatchString(header.Name):
			return fmt.Errorf("it holds %.100q, which no backup does", header.Name)
		}
		folder, name := into, header.Name
		if inner, isBodies := strings.CutPrefix(name, packs.FolderName+"/"); isBodies {
			folder, name = into.Sub(packs.FolderName), inner
			if err := folder.FS.MkdirAll(folder.Dir, 0o700); err != nil {
				return err
			}
		}
		err = folder.Replace(name, func(w io.Writer) error {
			_, err := io.Copy(w, digest.through(header, in))
			return err
		})
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return errors.New("it is cut short")
		} else if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// prepare audits an unpacked database, and readies it for a replica to start from.
func prepare(ctx context.Context, e *engine.Engine, genesis *ledger.Genesis, progress audit.Progress) (audit.Report, error) {
	report, err := audit.Replay(ctx, e, e.Tree, genesis, progress)
	if err != nil {
		return report, err
	}
	batch := e.NewBatch()
	_ = batch.Delete(records.VotesKey, nil)
	if report.Certified != nil {
		records.Set(batch, records.CertifiedKey, report.Certified.Append(nil))
	}
	if err := e.Write(batch, false); err != nil {
		return report, err
	}
	return report, e.Tree.Persist(ctx, e, report.Head.Header.Height)
}
