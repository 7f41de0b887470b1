package datafolder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"regexp"
	"strings"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/internal/wait"
	"github.com/kauri-ledger/kauri/storage/internal/diskio"
)

// A running replica is asked for a Pebble checkpoint through its data folder, so only those who can
// read the data can take one. It answers backup-X.request with the folder backup-X, or with
// backup-X.failed. Before the folder it writes backup-X.note.
const (
	BackupPrefix  = "backup-"
	RequestSuffix = ".request"
	FailedSuffix  = ".failed"
	NoteSuffix    = ".note"
	// claimSuffix ends the name of a file that whoever asks keeps locked. A checkpoint holds on to bodies that
	// are erased after it, so the replica removes one whose backup has died.
	claimSuffix = ".claim"

	// requestPeriod is how often a replica looks for requests.
	requestPeriod = 250 * time.Millisecond
	// requestTimeout is long because the replica may first have to rebuild its state tree.
	requestTimeout = 10 * time.Minute
)

// ofCheckpoint matches the names of a checkpoint's files, whole or half written, where X is from rand.Text.
var ofCheckpoint = regexp.MustCompile(`^` + BackupPrefix + `[A-Z2-7]{26,}(\.(request|failed|note|claim))?(\.new)?$`)

// RequestCheckpoint asks the replica that has the folder open for a checkpoint of a name, and waits for it.
// The checkpoint lasts until the claim is closed, which may be nil after an error.
func RequestCheckpoint(ctx context.Context, data diskio.Folder, name string) (claim io.Closer, err error) {
	if claim, err = data.FS.Lock(data.Path(name + claimSuffix)); err != nil {
		return nil, err
	}
	return claim, awaitCheckpoint(ctx, data, name)
}

// RemoveCheckpoint removes all that belongs to a name. What it cannot, the replica's next start does.
func RemoveCheckpoint(data diskio.Folder, name string) {
	for _, suffix := range []string{RequestSuffix, FailedSuffix, NoteSuffix, "", claimSuffix} {
		_ = data.FS.RemoveAll(data.Path(name + suffix))
	}
}

func removeIfAbandoned(data diskio.Folder, name string) {
	if claim, err := data.FS.Lock(data.Path(name + claimSuffix)); err == nil {
		_ = claim.Close()
		RemoveCheckpoint(data, name)
	}
}

func awaitCheckpoint(ctx context.Context, data diskio.Folder, name string) error {
	request, err := data.FS.Create(data.Path(name+RequestSuffix), vfs.WriteCategoryUnspecified)
	if err != nil {
		return err
	}
	if err := request.Close(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, requestTimeout, errors.New("the process that has the data folder open did not answer"))
	defer cancel()
	for wait.For(ctx, 50*time.Millisecond) {
		_, withdrawn := data.FS.Stat(data.Path(name + RequestSuffix))
		if _, err := data.FS.Stat(data.Path(name)); err == nil {
			return nil
		}
		if cause, err := data.ReadFile(name+FailedSuffix, 4096); err == nil {
			return fmt.Errorf("the replica could not make the copy: %s", cause)
		}
		if withdrawn != nil {
			return errors.New("the replica restarted before it made the copy; try again")
		}
	}
	return context.Cause(ctx)
}

// AnswerRequests has answer make a checkpoint for each request in a data folder, until the context ends.
func AnswerRequests(ctx context.Context, f diskio.Folder, log *slog.Logger, answer func(ctx context.Context, name string) error) {
	for wait.For(ctx, requestPeriod) {
		names, _ := f.FS.List(f.Dir) // Whoever asks would meet the same error.
		for _, request := range names {
			if !ofCheckpoint.MatchString(request) {
				continue
			}
			if name, isNote := strings.CutSuffix(request, NoteSuffix); isNote {
				removeIfAbandoned(f, name)
			}
			name, isRequest := strings.CutSuffix(request, RequestSuffix)
			if !isRequest {
				continue
			}
			if failure := answer(ctx, name); failure != nil {
				log.Error("cannot make the copy for a backup", "error", failure)
				_ = f.WriteFile(name+FailedSuffix, []byte(failure.Error())) // The request's removal tells of a failure too.
			}
			_ = f.FS.RemoveAll(f.Path(request)) // Whoever asked removes it too.
		}
	}
}

// A Note is what a running replica says of its checkpoint.
type Note struct {
	// Serial is that of a batch that the checkpoint must hold. It may not, if the log was damaged on the disk.
	Serial uint64
	// Current is set if a quorum confirmed that the replica was up to date.
	Current bool
	// Tip holds the blocks that it has since committed, up to the tip of the checkpoint's certificate.
	Tip []*chain.Block
}

// ReadNote gives the zero note if there is none.
func ReadNote(f diskio.Folder, name string) (n Note, err error) {
	content, err := f.ReadFile(name+NoteSuffix, math.MaxInt64)
	if errors.Is(err, fs.ErrNotExist) {
		return n, nil
	}
	in := wire.NewReader(content)
	for n.Serial, n.Current = in.Uvarint(), in.Bool(); err == nil && in.Len() > 0; {
		var block *chain.Block
		block, err = chain.DecodeBlock(in.Bytes(in.Len()))
		n.Tip = append(n.Tip, block)
	}
	return n, errors.Join(err, in.Err())
}
