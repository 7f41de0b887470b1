package storage

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"

	"github.com/kauri-ledger/kauri/internal/chain/wire"
	"github.com/kauri-ledger/kauri/ledger/statetree"
)

// treeFile is how format 1 saves a tree that is all in memory. It holds a height, and
// then the leaves, each as it was at that height or a later one.
const treeFile = "state.tree"

// readFile gives the first height whose changes the file may lack.
func (t *storedTree) readFile(f folder) (uint64, error) {
	file, err := f.fs.Open(f.path(treeFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return 0, err
	}
	var height uint64
	if err := binary.Read(file, binary.BigEndian, &height); err != nil {
		return 0, err
	}
	var leaves []statetree.Leaf
	t.expected = info.Size()
	loading, loaded := t.progress("loading the state tree"), int64(8)
	for buffer := make([]byte, sortedAtOnce*statetree.LeafBytes); ; {
		n, err := io.ReadFull(file, buffer)
		if n == 0 && errors.Is(err, io.EOF) {
			return height + 1, nil
		}
		if err != nil && !errors.Is(err, io.ErrUnexpectedEOF) {
			return 0, err
		}
		if leaves, err = statetree.ReadLeaves(leaves[:0], buffer[:n]); err != nil {
			return 0, err
		}
		if err := t.take(leaves); err != nil {
			return 0, err
		}
		if loaded += int64(n); t.expected >= worthProgress {
			loading(loaded, t.expected)
		}
	}
}

// saveFile writes the tree, which has reached height, while commits go on.
func (t *storedTree) saveFile(ctx context.Context, e *engine, height uint64) error {
	return e.folder.replace(treeFile, func(file io.Writer) error {
		w := bufio.NewWriterSize(file, 256<<10)
		_, _ = w.Write(wire.Uint64(nil, height)) // Flush reports a failure.
		err := t.Export(func(leaves []byte) error {
			_, err := w.Write(leaves)
			return errors.Join(err, ctx.Err())
		})
		if err != nil {
			return err
		}
		return errors.Join(w.Flush(), e.sync()) // The file must hold no commit that a crash could undo.
	})
}
