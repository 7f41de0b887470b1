package main

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/kauri-ledger/kauri/cmd/internal/importer"
	"github.com/kauri-ledger/kauri/cmd/internal/progress"
	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/txn"
	sdk "github.com/kauri-ledger/kauri/sdk/go"
)

// Where a transaction is cut is part of its nonce, so these must not change.
const (
	importOps   = 500
	importBytes = 256 << 10
)

const importsInFlight = 4

// An importJob reads its file once to check it, and again to write it.
type importJob struct {
	*session
	flags importFlags
	file  *io.SectionReader
	bar   *progress.Bar

	rows int
	// digest is of the keys and values, so it is the same however the file was saved.
	digest []byte
	// cuts are the rows, counted from 0, at which transactions start.
	cuts []int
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
	digest, lines, size := sha256.New(), map[[16]byte]int{}, 0
	err := j.eachRow(func(note string) { j.cmd.PrintErrln(note) }, func(line int, op txn.Op) error {
		hash := sha256.Sum256([]byte(op.Key))
		if first, repeated := lines[[16]byte(hash[:])]; repeated {
			return fmt.Errorf("line %d: the key %q is also on line %d; if no column is unique, --number-rows makes the keys", line, op.Key, first)
		}
		bytes := len(op.Key) + len(op.Value.Data)
		if size += bytes; len(lines) == 0 || len(lines)-j.cuts[len(j.cuts)-1] == importOps || size > importBytes {
			j.cuts, size = append(j.cuts, len(lines)), bytes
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

func (j *importJob) write() error {
	before, err := j.Block(j.ctx, "latest")
	if err != nil {
		return err
	}
	name, err := j.chooseName()
	if err != nil {
		return err
	}
	p := j.pass(name, before.Height)
	if p.skipped > 0 && p.skipped == j.rows && j.flags.nonce == "" {
		// That import had finished after all. A proxy that adds a token can hide whose receipts to look for.
		p = j.pass(newNonce(), before.Height)
	}
	return j.report(p)
}

// An importPass is how far one reading of the file has come.
type importPass struct {
	name string

	mu               sync.Mutex
	written, skipped int
	err              error
}

// add takes the outcome of a transaction. Of the errors it keeps the first, unless a later one is an unknown outcome.
func (p *importPass) add(rows int, earlier bool, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case err == nil && earlier:
		p.skipped += rows
	case err == nil:
		p.written += rows
	case p.err == nil || errors.Is(err, sdk.ErrOutcomeUnknown) && !errors.Is(p.err, sdk.ErrOutcomeUnknown):
		p.err = err
	}
}

func (p *importPass) progress() (rows int, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.written + p.skipped, p.err
}

// pass submits every row under an import's name. It skips those that committed by the height at which this run began.
func (j *importJob) pass(name string, began uint64) *importPass {
	defer j.bar.Clear()
	p := &importPass{name: name}
	// A failure cancels nothing in flight, since that would leave its outcome unknown.
	var group errgroup.Group
	group.SetLimit(importsInFlight)
	var ops []txn.Op
	sent, firstLine := 0, 0
	flush := func() error {
		done, err := p.progress()
		if err != nil || len(ops) == 0 {
			return err
		}
		j.bar.Show(float64(done)/float64(j.rows), "wrote %d of %d rows", done, j.rows)
		row, batch, line := sent, ops, firstLine
		ops, sent = nil, sent+len(ops)
		group.Go(func() error {
			j.submit(p, importPart{name, row, len(batch)}, batch, line, began)
			return nil
		})
		if row == 0 {
			return group.Wait() // The first transaction's receipt is what shows that an import has begun.
		}
		return nil
	}
	err := j.eachRow(nil, func(line int, op txn.Op) (err error) {
		if _, cut := slices.BinarySearch(j.cuts, sent+len(ops)); cut {
			err = flush()
		}
		if len(ops) == 0 {
			firstLine = line
		}
		ops = append(ops, op)
		return err
	})
	if err == nil {
		err = flush()
	}
	p.add(0, false, errors.Join(err, group.Wait()))
	return p
}

// submit passes over the nonces that refusals used up, by the height at which this run began. It
// halves a transaction whose rules cost too much. A later run finds that refusal, and so the same halves.
func (j *importJob) submit(p *importPass, part importPart, ops []txn.Op, line int, began uint64) {
	for refusals := range importRefusals {
		receipt, err := j.Submit(j.ctx, importTransaction(part.nonce(refusals), ops))
		if halves := part.halvesAfter(receipt); halves != nil {
			for _, half := range halves {
				if _, err := p.progress(); err == nil {
					j.submit(p, half, ops[half.row-part.row:][:half.rows], line, began)
				}
			}
			return
		}
		if !errors.Is(err, sdk.ErrFailed) || receipt.Height > began {
			if err != nil {
				err = fmt.Errorf("the rows from line %d: %w", line, err)
			}
			p.add(len(ops), receipt.Height <= began, err)
			return
		}
	}
	p.add(0, false, fmt.Errorf("the rows from line %d: %d earlier runs were refused them, so only --again can write them", line, importRefusals))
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

func (j *importJob) report(p *importPass) error {
	done, err := p.progress()
	if err == nil && done != j.rows {
		err = errors.New("the file changed while it was read")
	}
	rerun := "the same command"
	if j.flags.again {
		rerun += " without --again"
	}
	switch {
	case errors.Is(err, sdk.ErrOutcomeUnknown):
		return settleWith(fmt.Errorf("%w; at least %d of %d rows are in", err, done, j.rows), p.name, "")
	case err != nil:
		return fmt.Errorf("%w; at least %d of %d rows are in, and %s finishes the rest, once any cause is mended", err, done, j.rows, rerun)
	case j.json:
		j.noteUnprinted(j.printJSON(map[string]int{"rows": j.rows, "written": p.written, "skipped": p.skipped}))
	case p.skipped > 0:
		j.noteUnprinted(j.printf("wrote %d rows; an earlier run of this import wrote the other %d\n", p.written, p.skipped))
	default:
		j.noteUnprinted(j.printf("wrote %d rows\n", p.written))
	}
	return nil
}
