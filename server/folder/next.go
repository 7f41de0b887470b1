package folder

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/kauri-ledger/kauri/internal/files/durable"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// Next is the folder of the keys that a replica takes up once the admins have named them.
func Next(dir string) string { return filepath.Join(dir, "next") }

// KeygenNext makes a replica's next keys, and gives their descriptor. An empty name or address is that of its present descriptor.
func KeygenNext(dir, name, address string) (txn.Member, error) {
	if _, err := ReadKeys(dir); err != nil {
		return txn.Member{}, err
	}
	present, err := ReadDescriptor(Descriptor(dir))
	if err != nil && (name == "" || address == "") {
		return txn.Member{}, fmt.Errorf("give --name and --address, which cannot be read from the descriptor: %w", err)
	}
	keys := newKeys()
	member := keys.describe(cmp.Or(name, present.Name), cmp.Or(address, present.Address))
	descriptor, err := json.MarshalIndent(member, "", "  ")
	if err := cmp.Or(member.Check(), err, checkAbsent(Next(dir))); err != nil {
		return txn.Member{}, err
	}
	// A running replica must never see half of them.
	draft := Next(dir) + ".new"
	if err := errors.Join(os.RemoveAll(draft), durable.MakeFolder(draft, 0o700), inherit(draft)); err != nil {
		return txn.Member{}, err
	}
	if err := cmp.Or(keys.write(draft), inherit(identityKey(draft), voteKey(draft)), WriteNew(Descriptor(draft), append(descriptor, '\n'))); err != nil {
		return txn.Member{}, err
	}
	return member, cmp.Or(os.Rename(draft, Next(dir)), durable.SyncFolder(dir))
}

// ReadNextKeys gives nil if there are none.
func ReadNextKeys(dir string) (*Keys, error) {
	if _, err := os.Stat(Next(dir)); errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	keys, err := ReadKeys(Next(dir))
	if err != nil {
		return nil, err
	}
	return &keys, nil
}

// PromoteNextKeys puts the next keys in place of the present ones, which it destroys. After a crash it can run again,
// since the next keys go last. The descriptor goes first, since it would not match keys that are half replaced.
func PromoteNextKeys(dir string) error {
	if err := cmp.Or(os.RemoveAll(Descriptor(dir)), durable.SyncFolder(dir)); err != nil {
		return err
	}
	for _, path := range []func(string) string{identityKey, voteKey, Descriptor} {
		link := path(dir) + ".new"
		if err := errors.Join(os.RemoveAll(link), os.Link(path(Next(dir)), link)); err != nil {
			return err
		}
		// Renaming does nothing if both names already lead to one file.
		if err := cmp.Or(os.Rename(link, path(dir)), os.RemoveAll(link), durable.SyncFolder(dir)); err != nil {
			return err
		}
	}
	spent := Next(dir) + ".old"
	if err := cmp.Or(os.RemoveAll(spent), os.Rename(Next(dir), spent), durable.SyncFolder(dir)); err != nil {
		return err
	}
	return os.RemoveAll(spent)
}
