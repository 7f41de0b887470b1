package server

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/server/folder"
)

// A keyring holds a replica's keys while they change. Each part of the replica reaches an epoch at its own moment,
// so each asks for the keys that its epoch names, and nothing has to switch all at once.
type keyring struct {
	held atomic.Pointer[heldKeys]
	dir  string
	log  *slog.Logger
	// validators gives the members after the last committed block.
	validators func() *chain.Validators
	// show has the transport use a key, for which a former one may vouch.
	show func(key, former ed25519.PrivateKey) error

	// The rest belongs to whoever calls follow.
	shown   [2]chain.Identity
	trouble rate.Sometimes
}

type heldKeys struct {
	// former is nil unless the keys have changed during this run, and next unless they are about to.
	former, present, next *folder.Keys
}

func (k *keyring) read(dir string, log *slog.Logger) error {
	present, err := folder.ReadKeys(dir)
	if err != nil {
		return err
	}
	next, err := folder.ReadNextKeys(dir)
	k.held.Store(&heldKeys{present: &present, next: next})
	k.dir, k.log, k.trouble.Interval = dir, log, time.Minute
	return err
}

func isNamed(keys *folder.Keys, v *chain.Validators) bool {
	if keys == nil {
		return false
	}
	_, found := v.Identified(keys.Public())
	return found
}

// In gives the keys to sign with in an epoch.
func (k *keyring) In(v *chain.Validators) folder.Keys {
	switch held := k.held.Load(); {
	case held.next == nil && held.former == nil:
		return *held.present
	case isNamed(held.next, v):
		return *held.next
	case isNamed(held.former, v) && !isNamed(held.present, v):
		return *held.former
	default:
		return *held.present
	}
}

func (k *keyring) identityIn(v *chain.Validators) ed25519.PrivateKey { return k.In(v).Identity }

// has reports whether an identity is this replica's, or is about to be.
func (k *keyring) has(identity chain.Identity) bool {
	held := k.held.Load()
	return slices.ContainsFunc([]*folder.Keys{held.present, held.next}, func(keys *folder.Keys) bool { return keys != nil && keys.Public() == identity })
}

// toShow gives the key that peers should see, and any other that should vouch for it.
func (k *keyring) toShow(v *chain.Validators) (key, former ed25519.PrivateKey) {
	held, own := k.held.Load(), k.identityIn(v)
	switch {
	case !v.Protocol.VouchesForKeys(): // A peer may run a release that would refuse two certificates.
	case held.next != nil && held.next.Public() != held.present.Public():
		return held.next.Identity, held.present.Identity
	case held.former != nil:
		return own, held.former.Identity
	}
	return own, nil
}

// identity is the one that the last committed block knows this replica by.
func (k *keyring) identity() chain.Identity { return k.In(k.validators()).Public() }

// follow notices keys that `kauri keygen --next` has made, and makes them the folder's own once the ledger names them.
func (k *keyring) follow() {
	if err := k.change(k.validators()); err != nil {
		k.trouble.Do(func() { k.log.Error("cannot take up the next keys", "error", err) })
	}
}

func (k *keyring) change(v *chain.Validators) (err error) {
	held := *k.held.Load()
	// Keys that the ledger names stay in use, whatever happens to their files.
	if !isNamed(held.next, v) {
		last := held.next
		if held.next, err = folder.ReadNextKeys(k.dir); err != nil {
			return err
		}
		if k.held.Store(&held); held.next != nil && (last == nil || last.Public() != held.next.Public()) {
			k.log.Info("found the next keys, and will use them once the admins name them", "identity", fmt.Sprintf("%x", held.next.Public()))
		}
	}
	if err := k.showIn(v); err != nil || !isNamed(held.next, v) {
		return err
	}
	if m, _ := v.Identified(held.next.Public()); m.VoteKey != held.next.Vote.Public() {
		return errors.New("the admins have named its next identity with another vote key; have them replace the member with the whole descriptor")
	}
	if err := folder.PromoteNextKeys(k.dir); err != nil {
		return err
	}
	promoted := &heldKeys{former: held.present, present: held.next}
	if promoted.former.Public() == promoted.present.Public() { // A crash came while the files were being replaced.
		promoted.former = nil
	}
	k.held.Store(promoted)
	k.log.Info("the keys have changed; replace any copy that you keep of them", "identity", fmt.Sprintf("%x", held.next.Public()))
	return nil
}

func (k *keyring) showIn(v *chain.Validators) error {
	key, former := k.toShow(v)
	shown := [2]chain.Identity{chain.Identity(key[ed25519.SeedSize:])}
	if former != nil {
		shown[1] = chain.Identity(former[ed25519.SeedSize:])
	}
	if shown == k.shown {
		return nil
	}
	if err := k.show(key, former); err != nil {
		return err
	}
	k.shown = shown
	return nil
}
