package storage

import (
	"archive/tar"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
)

// Restore audits a backup, and makes it the ledger of a data folder that holds none.
//
// It leaves out the vote state. The replica may have voted since the backup, so it
// must start as one that knows nothing of its votes. It keeps the highest certificate
// and the blocks above the head, since the next leader builds on that certificate's tip
// and there may be no other copy. Restore calls accepted just before the folder changes.
func Restore(
	ctx context.Context, dir string, genesis *ledger.Genesis, options Options, backup io.Reader, progress Progress, accepted func() error,
) (Report, error) {
	options.corrupt = func(error) {}
	o := options.withDefaults()
	data := folder{o.fs, dir}
	if err := data.checkEmpty(); err != nil {
		return Report{}, err
	}
	lock, err := data.lock()
	if err != nil {
		return Report{}, fmt.Errorf("data folder %s: %w", dir, err)
	}
	defer lock.Close()
	unpacked := folder{o.fs, data.path(backupPrefix + "restoring")}
	if err := errors.Join(data.checkEmpty(), o.fs.RemoveAll(unpacked.dir), o.fs.MkdirAll(unpacked.dir, 0o700)); err != nil {
		return Report{}, err
	}
	defer func() { _ = o.fs.RemoveAll(unpacked.dir) }() // Once renamed it is not there.

	if err := unpack(ctx, backup, genesis.ChainID(), unpacked); err != nil {
		return Report{}, fmt.Errorf("the backup cannot be used: %w", err)
	}
	report, err := prepare(ctx, unpacked, genesis, o, progress)
	if errors.Is(err, errWriteFailed) {
		cause, _, _ := strings.Cut(err.Error(), ";")
		return Report{}, errors.New(cause)
	}
	if err != nil {
		cause, _, _ := strings.Cut(err.Error(), "; "+damageAdvice)
		return Report{}, fmt.Errorf("the backup fails its audit: %s", cause)
	}
	if err := accepted(); err != nil {
		return Report{}, err
	}
	// Any watermark was that of another database.
	var w watermark
	if err := errors.Join(w.open(data, o.Home, level{generation: 1, doubt: mayBeOld}), w.close()); err != nil {
		return Report{}, err
	}
	if err := data.writeFormat(format{formatAt(report.protocol), genesis.ChainID(), 1}); err != nil {
		return Report{}, err
	}
	if err := o.fs.Rename(unpacked.dir, data.generation(1).dir); err != nil {
		return Report{}, err
	}
	return report, data.sync()
}

func (f folder) checkEmpty() error {
	names, _ := f.fs.List(f.dir) // A folder that is not there is empty, and locking reports the rest.
	for _, name := range names {
		if name == formatFile || strings.HasPrefix(name, generationPrefix) {
			return fmt.Errorf("data folder %s already holds a ledger, and restoring never overwrites one: stop the replica and move the folder aside", f.dir)
		}
	}
	return nil
}

var plainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,100}$`)

func unpack(ctx context.Context, backup io.Reader, chainID chain.Hash, into folder) error {
	in, digest := tar.NewReader(backup), archiveDigest{sha256.New()}
	header, err := in.Next()
	if err != nil || header.Name != formatFile {
		return errors.New("it is not a file that `kauri backup` wrote; if it is compressed, decompress it first")
	}
	if _, err := decodeFormat(digest.through(header, in), chainID); errors.Is(err, ErrDamaged) {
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
		err = into.replace(header.Name, func(w io.Writer) error {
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
func prepare(ctx context.Context, f folder, genesis *ledger.Genesis, options *Options, progress Progress) (_ Report, err error) {
	e, err := openEngine(f, options, false)
	if err != nil {
		return Report{}, err
	}
	defer func() { err = errors.Join(err, e.close()) }()
	a, err := audit(ctx, e, e.tree, genesis, progress)
	if err != nil {
		return Report{}, err
	}
	height, batch := a.Head.Header.Height, e.NewBatch()
	_ = batch.Delete(votesKey, nil)
	if a.certified != nil {
		set(batch, certifiedKey, a.certified.Append(nil))
	}
	if err := e.write(batch, false); err != nil {
		return Report{}, err
	}
	return a.Report, e.tree.save(ctx, e, height)
}
