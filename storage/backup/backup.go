// Package backup writes a data folder to an archive, and restores one after auditing it.
package backup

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

	"github.com/kauri-ledger/kauri/storage/internal/packs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/storage/internal/config"
	"github.com/kauri-ledger/kauri/storage/internal/datafolder"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
	"github.com/kauri-ledger/kauri/storage/internal/engine"
	"github.com/kauri-ledger/kauri/storage/internal/records"
)

// A backup is a tar archive: the format file, the files of a Pebble checkpoint and of the sealed
// values' bodies, and last a digest of them all.
const digestFile = "DIGEST"

// backupAttempts allows for a certificate's tip that a change of leader has left behind.
const backupAttempts = 3

// ErrLacksTip is Write's error after it has written a copy that is sound, and cannot restart a network by itself.
var ErrLacksTip = errors.New("the backup lacks a block that its last certificate names, so it can restore a replica but not a whole network; " +
	"back this replica up while it runs with a quorum, or back up another validator")

// Write archives a consistent copy of a data folder, whether or not it is in use, and fails if that is damaged.
// If the replica runs and cannot confirm with a quorum that it is up to date, Write logs a warning.
func Write(ctx context.Context, dir string, genesis *ledger.Genesis, options config.Options, to io.Writer) error {
	options.Corrupt = func(error) {}
	o := options.WithDefaults()
	b := checkpoint{data: diskio.Folder{FS: o.FS, Dir: dir}, genesis: genesis, options: o}
	defer b.remove()
	for range backupAttempts {
		if err := b.take(ctx); err != nil {
			return err
		}
		if !b.lacksTip || !b.Current {
			break
		}
	}
	// Read after the checkpoint, the format is no older than what that holds.
	found, err := datafolder.ReadFormat(b.data, genesis.ChainID())
	if err != nil {
		return err
	}
	if err := archive(ctx, b.folder(), datafolder.Format{Format: found.Format, Chain: genesis.ChainID(), Generation: 1}, to); err != nil {
		return err
	}
	if b.running && !b.Current {
		o.Logger.Warn("the replica had no quorum to ask, so the backup may lack writes that other replicas have acknowledged")
	}
	if b.lacksTip {
		return ErrLacksTip
	}
	return nil
}

// A checkpoint is a copy of the database, made of links to its files, on its way to an archive.
type checkpoint struct {
	data    diskio.Folder
	genesis *ledger.Genesis
	options *config.Options

	name string
	// claim shows a running replica that the checkpoint is still wanted.
	claim io.Closer
	// running is set if a replica made the checkpoint, and so wrote the note.
	running bool
	datafolder.Note
	lacksTip bool
}

func (b *checkpoint) folder() diskio.Folder { return b.data.Sub(b.name) }

func (b *checkpoint) remove() {
	if b.name == "" {
		return
	}
	if b.claim != nil {
		_ = b.claim.Close()
	}
	b.claim = nil
	datafolder.RemoveCheckpoint(b.data, b.name)
}

// take makes a new checkpoint, and checks it.
func (b *checkpoint) take(ctx context.Context) (err error) {
	b.remove()
	b.name = datafolder.BackupPrefix + rand.Text()
	err = datafolder.WithStopped(b.data.Dir, b.genesis, *b.options, false, func(e *engine.Engine) error {
		return e.LinkCheckpoint(b.data, b.name, func() error { return nil })
	})
	if b.running = errors.Is(err, datafolder.ErrInUse); b.running {
		b.claim, err = datafolder.RequestCheckpoint(ctx, b.data, b.name)
	}
	if err != nil {
		return err
	}
	if b.Note, err = datafolder.ReadNote(b.data, b.name); err != nil {
		return err
	}
	if err := b.check(ctx); err != nil {
		// The checkpoint is about to go, and its tables are the replica's own.
		found, _ := datafolder.ReadFormat(b.data, b.genesis.ChainID())
		cause := strings.ReplaceAll(err.Error(), b.folder().Dir, datafolder.Generation(b.data, found.Generation).Dir)
		return fmt.Errorf("data folder %s: %s", b.data.Dir, cause)
	}
	return nil
}

// check reads every table, and adds those of the note's blocks that lead to the highest certificate's tip.
func (b *checkpoint) check(ctx context.Context) error {
	var needed []*chain.Block
	var absent int
	files := &datafolder.OpenedFiles{FS: b.data.FS}
	err := engine.With(diskio.Folder{FS: files, Dir: b.folder().Dir}, b.options, true, func(e *engine.Engine) error {
		if e.Serial() < b.Serial {
			return engine.ErrGap
		}
		if err := e.CheckWhole(ctx); err != nil {
			return err
		}
		var err error
		if absent, err = countAbsentBodies(ctx, e); err != nil {
			return err
		}
		p, err := e.Live().RestartPoint(nil)
		for _, block := range slices.Backward(b.Tip) {
			if err == nil && block.Ref() == p.Missing {
				needed = append(needed, block)
				p, err = e.Live().RestartPoint(needed)
			}
		}
		b.lacksTip = p.LacksTip()
		return err
	})
	if err != nil && !errors.Is(err, diskio.ErrDamaged) && ctx.Err() == nil {
		return files.Blame(err)
	}
	if err == nil && absent > 0 {
		return fmt.Errorf("it lacks the bodies of %d sealed values, which a running replica fetches from its peers; try again once its metric sealed_bodies_missing is 0, or back up another", absent)
	}
	if err != nil || b.lacksTip || len(needed) == 0 {
		return err
	}
	return engine.With(b.folder(), b.options, false, func(e *engine.Engine) error {
		batch := e.NewBatch()
		if err := e.StoreBlocks(batch, needed); err != nil {
			return errors.Join(err, batch.Close())
		}
		return e.Write(batch, true)
	})
}

// countAbsentBodies counts those that are listed, and are missing or damaged. A restore would refuse a copy that has any.
func countAbsentBodies(ctx context.Context, e *engine.Engine) (absent int, err error) {
	for height := uint64(0); height != records.NoHeight; {
		var bodies []records.Body
		bodies, height, err = e.Live().Bodies().BodiesFrom(height, records.NoHeight, packs.Bytes)
		if err := errors.Join(err, ctx.Err(), e.Bodies.Fill(bodies)); err != nil {
			return 0, err
		}
		absent += len(slices.DeleteFunc(bodies, func(b records.Body) bool { return b.Data != nil }))
	}
	return absent, nil
}

// filesOf lists a checkpoint's files in order, with a slash in the names of those that hold bodies.
func filesOf(f diskio.Folder) ([]string, error) {
	names, err := f.FS.List(f.Dir)
	if err == nil && slices.Contains(names, packs.FolderName) {
		var inner []string
		inner, err = f.FS.List(f.Path(packs.FolderName))
		for _, name := range inner {
			names = append(names, packs.FolderName+"/"+name)
		}
	}
	slices.Sort(names)
	return slices.DeleteFunc(names, func(name string) bool { return name == datafolder.LockFile || name == packs.FolderName }), err
}

// An archiveDigest covers each file's name, size and bytes, in order.
type archiveDigest struct{ hash.Hash }

func (d archiveDigest) through(h *tar.Header, content io.Reader) io.Reader {
	fmt.Fprintf(d, "%s\x00%d\x00", h.Name, h.Size)
	return io.TeeReader(content, d)
}

func (d archiveDigest) text() string { return fmt.Sprintf("%x\n", d.Sum(nil)) }

func archive(ctx context.Context, from diskio.Folder, content datafolder.Format, to io.Writer) error {
	names, err := filesOf(from)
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
		err = addText(datafolder.FormatFile, string(text))
	}
	if err != nil {
		return err
	}
	for _, name := range names {
		file, err := from.FS.Open(from.Path(name))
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
