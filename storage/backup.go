package storage

import (
	"archive/tar"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
)

// A backup is a tar archive: the format file, the files of a Pebble checkpoint,
// and last a digest of them all.
const digestFile = "DIGEST"

// backupAttempts allows for a certificate's tip that a change of leader has left behind.
const backupAttempts = 3

// ErrLacksTip is Backup's error after it has written a copy that is sound, and cannot restart a network by itself.
var ErrLacksTip = errors.New("the backup lacks a block that its last certificate names, so it can restore a replica but not a whole network; " +
	"back this replica up while it runs with a quorum, or back up another validator")

// Backup writes a consistent copy of a data folder, whether or not it is in use, and fails if that is damaged.
// If the replica runs and cannot confirm with a quorum that it is up to date, Backup logs a warning.
func Backup(ctx context.Context, dir string, genesis *ledger.Genesis, options Options, to io.Writer) error {
	options.corrupt = func(error) {}
	o := options.withDefaults()
	b := backup{data: folder{o.fs, dir}, genesis: genesis, options: o}
	defer b.remove()
	for range backupAttempts {
		if err := b.take(ctx); err != nil {
			return err
		}
		if !b.lacksTip || !b.current {
			break
		}
	}
	// Read after the checkpoint, the format is no older than what that holds.
	found, err := b.data.readFormat(genesis.ChainID())
	if err != nil {
		return err
	}
	if err := archive(ctx, b.folder(), format{found.Format, genesis.ChainID(), 1}, to); err != nil {
		return err
	}
	if b.running && !b.current {
		o.Logger.Warn("the replica had no quorum to ask, so the backup may lack writes that other replicas have acknowledged")
	}
	if b.lacksTip {
		return ErrLacksTip
	}
	return nil
}

// A backup is a checkpoint on its way to an archive.
type backup struct {
	data    folder
	genesis *ledger.Genesis
	options *Options

	name string
	// running is set if a replica made the checkpoint, and so wrote the note.
	running bool
	note
	lacksTip bool
}

func (b *backup) folder() folder { return folder{b.data.fs, b.data.path(b.name)} }

func (b *backup) remove() {
	if b.name == "" {
		return
	}
	for _, suffix := range []string{requestSuffix, failedSuffix, noteSuffix, ""} {
		_ = b.data.fs.RemoveAll(b.data.path(b.name + suffix)) // The replica's next start would.
	}
}

// take makes a new checkpoint, and checks it.
func (b *backup) take(ctx context.Context) (err error) {
	b.remove()
	b.name = backupPrefix + rand.Text()
	err = withStopped(b.data.dir, b.genesis, *b.options, false, func(e *engine) error {
		return e.checkpoint(b.data, b.name, func() error { return nil })
	})
	if b.running = errors.Is(err, ErrInUse); b.running {
		err = requestCheckpoint(ctx, b.data, b.name)
	}
	if err != nil {
		return err
	}
	if b.note, err = b.data.readNote(b.name); err != nil {
		return err
	}
	if err := b.check(ctx); err != nil {
		// The checkpoint is about to go, and its tables are the replica's own.
		found, _ := b.data.readFormat(b.genesis.ChainID())
		cause := strings.ReplaceAll(err.Error(), b.folder().dir, b.data.generation(found.Generation).dir)
		return fmt.Errorf("data folder %s: %s", b.data.dir, cause)
	}
	return nil
}

// check reads every table, and adds those of the note's blocks that lead to the highest certificate's tip.
func (b *backup) check(ctx context.Context) error {
	var needed []*chain.Block
	files := &openedFiles{FS: b.data.fs}
	err := withEngine(folder{files, b.folder().dir}, b.options, true, func(e *engine) error {
		if e.serial < b.serial {
			return errGap
		}
		if err := e.checkWhole(ctx); err != nil {
			return err
		}
		p, err := e.live().restartPoint(nil)
		for _, block := range slices.Backward(b.tip) {
			if err == nil && block.Ref() == p.missing {
				needed = append(needed, block)
				p, err = e.live().restartPoint(needed)
			}
		}
		b.lacksTip = p.lacksTip()
		return err
	})
	if err != nil && !errors.Is(err, ErrDamaged) && ctx.Err() == nil {
		return files.blame(err)
	}
	if err != nil || b.lacksTip || len(needed) == 0 {
		return err
	}
	return withEngine(b.folder(), b.options, false, func(e *engine) error {
		batch := e.NewBatch()
		for _, block := range needed {
			storeBody(batch, block)
		}
		return e.write(batch, true)
	})
}

// An archiveDigest covers each file's name, size and bytes, in order.
type archiveDigest struct{ hash.Hash }

func (d archiveDigest) through(h *tar.Header, content io.Reader) io.Reader {
	fmt.Fprintf(d, "%s\x00%d\x00", h.Name, h.Size)
	return io.TeeReader(content, d)
}

func (d archiveDigest) text() string { return fmt.Sprintf("%x\n", d.Sum(nil)) }

func archive(ctx context.Context, from folder, content format, to io.Writer) error {
	names, err := from.fs.List(from.dir)
	if err != nil {
		return err
	}
	out, digest, now := tar.NewWriter(to), archiveDigest{sha256.New()}, time.Now()
	add := func(name string, size int64, content io.Reader) error {
		header := &tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: now}
		if err := errors.Join(ctx.Err(), out.WriteHeader(header)); err != nil {
			return err
		}
		_, err := io.CopyN(out, digest.through(header, content), size)
		return err
	}
	addText := func(name, text string) error { return add(name, int64(len(text)), strings.NewReader(text)) }
	text, err := json.Marshal(content)
	if err == nil {
		err = addText(formatFile, string(text))
	}
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(slices.Values(names)) {
		if name == lockFile {
			continue
		}
		file, err := from.fs.Open(from.path(name))
		if err != nil {
			return err
		}
		info, err := file.Stat()
		if err == nil {
			err = add(name, info.Size(), file)
		}
		if err := errors.Join(err, file.Close()); err != nil {
			return err
		}
	}
	if err := addText(digestFile, digest.text()); err != nil {
		return err
	}
	return out.Close()
}
