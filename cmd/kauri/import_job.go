package main

import (
	"bufio"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/cmd/internal/importer"
	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/internal/state/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// Where a transaction is cut is part of its nonce, so these must not change.
const (
	importOps   = 500
	importBytes = 256 << 10
)

const (
	importsInFlight = 4
	// importRefusals bounds the walk past earlier runs' refusals, which a faulty replica could claim for ever.
	importRefusals = 100
)

// An importJob reads its file once to check it, and again to write it.
type importJob struct {
	*session
	flags importFlags
	file  *io.SectionReader
	bar   *progress.Bar

	rows int
	// digest is of the keys and values, so it is the same however the file was saved.
	digest []byte
}

// eachRow gives every row as a checked op.
func (j *importJob) eachRow(note func(string), visit func(line int, op txn.Op) error) error {
	if _, err := j.file.Seek(0, io.SeekStart); err != nil {
		return err
	}
	options := j.flags.Options
	options.Note = note
	return importer.Read(j.file, options, func(r importer.Record) error {
		op := txn.Op{Kind: txn.Put, Key: r.Key, Value: txn.Value{Data: r.Binary}}
		err := txn.CheckKey(r.Key)
		if err == nil && r.Binary == nil {
			op.Value, err = txn.ParseValue(r.JSON)
		}
		if bad, ok := errors.AsType[*txn.Error](err); ok {
			return fmt.Errorf("line %d: %s", r.Line, bad.Detail)
		}
		if len(op.Value.Data) > txn.MaxValueBytes {
			return fmt.Errorf("line %d: a value is at most %d bytes", r.Line, txn.MaxValueBytes)
		}
		return errors.Join(j.ctx.Err(), visit(r.Line, op))
	})
}

// check holds a hash of each key, and nothing else, in memory.
func (j *importJob) check() error {
	defer j.bar.Clear()
	digest, lines := sha256.New(), map[[16]byte]int{}
	err := j.eachRow(func(note string) { j.cmd.PrintErrln(note) }, func(line int, op txn.Op) error {
		hash := sha256.Sum256([]byte(op.Key))
		if first, repeated := lines[[16]byte(hash[:])]; repeated {
			return fmt.Errorf("line %d: the key %q is also on line %d", line, op.Key, first)
		}
		lines[[16]byte(hash[:])] = line
		digest.Write(wire.Bytes(wire.Bool(hash[:], op.Value.JSON), op.Value.Data))
		read, err := j.file.Seek(0, io.SeekCurrent)
		j.bar.Show(float64(read)/float64(j.file.Size()), "checked %d rows", len(lines))
		return err
	})
	j.rows, j.digest = len(lines), digest.Sum(nil)
	return err
}

func (j *importJob) preview() error {
	out := bufio.NewWriter(j.out)
	return errors.Join(j.eachRow(nil, func(_ int, op txn.Op) error {
		_, err := out.Write(append(op.Value.AppendField(append(txn.AppendString([]byte(`{"key":`), op.Key), ',')), "}\n"...))
		return err
	}), out.Flush())
}

// write derives each nonce from the content, so the ledger itself remembers what is done.
func (j *importJob) write() error {
	before, err := j.Block(j.ctx, "latest")
	if err != nil {
		return err
	}
	run := fmt.Sprintf("import/%x", j.digest[:16])
	if j.flags.again {
		run = "import/" + txn.NewNonce()
	}
	var written, skipped atomic.Int64
	group, ctx := errgroup.WithContext(j.ctx)
	group.SetLimit(importsInFlight)
	var ops []txn.Op
	size, sent, firstLine := 0, 0, 0
	flush := func() {
		if len(ops) == 0 {
			return
		}
		nonce, batch, rows, line := fmt.Sprintf("%s/%d", run, sent), ops, int64(len(ops)), firstLine
		ops, size, sent = nil, 0, sent+len(ops)
		group.Go(func() error {
			switch receipt, err := j.submit(ctx, nonce, batch, before.Height); {
			case err != nil:
				return fmt.Errorf("the rows from line %d: %w", line, err)
			case receipt.Height <= before.Height:
				skipped.Add(rows)
			default:
				written.Add(rows)
			}
			return nil
		})
		done := written.Load() + skipped.Load()
		j.bar.Show(float64(done)/float64(j.rows), "wrote %d of %d rows", done, j.rows)
	}
	err = j.eachRow(nil, func(line int, op txn.Op) error {
		if len(ops) == importOps || size+len(op.Key)+len(op.Value.Data) > importBytes {
			flush()
		}
		if len(ops) == 0 {
			firstLine = line
		}
		ops, size = append(ops, op), size+len(op.Key)+len(op.Value.Data)
		return ctx.Err()
	})
	if err == nil {
		flush()
	}
	if failure := group.Wait(); failure != nil {
		err = failure
	}
	j.bar.Clear()
	return j.report(written.Load(), skipped.Load(), err)
}

// submit passes over the nonces that refusals used up, by the height at which this run began.
func (j *importJob) submit(ctx context.Context, nonce string, ops []txn.Op, began uint64) (sdk.Receipt, error) {
	t := importTransaction(nonce, ops)
	for refusals := 1; refusals <= importRefusals; refusals++ {
		if receipt, err := j.Submit(ctx, t); !errors.Is(err, sdk.ErrFailed) || receipt.Height > began {
			return receipt, err
		}
		t = importTransaction(fmt.Sprintf("%s/%d", nonce, refusals), ops)
	}
	return sdk.Receipt{}, fmt.Errorf("%d earlier runs were refused them, so only --again can write them", importRefusals)
}

// importTransaction sends strings as base64, since escapes could take a value past the size of a transaction.
func importTransaction(nonce string, ops []txn.Op) *sdk.Transaction {
	t := sdk.NewTransaction().Nonce(nonce)
	for _, op := range ops {
		if op.Value.JSON {
			t.Put(op.Key, sdk.Value{JSON: op.Value.Data})
		} else {
			t.Put(op.Key, op.Value.Data)
		}
	}
	return t
}

func (j *importJob) report(written, skipped int64, err error) error {
	if err == nil && written+skipped != int64(j.rows) {
		err = errors.New("the file changed while it was read")
	}
	switch {
	case err != nil:
		return fmt.Errorf("%w; at least %d of %d rows are in, and the same command finishes the rest, once any cause is mended", err, written+skipped, j.rows)
	case j.json:
		return j.printJSON(map[string]int64{"rows": int64(j.rows), "written": written, "skipped": skipped})
	case skipped > 0:
		return j.printf("wrote %d rows; an earlier run wrote the other %d, which --again would write anew\n", written, skipped)
	}
	return j.printf("wrote %d rows\n", written)
}
