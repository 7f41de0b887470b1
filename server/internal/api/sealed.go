package api

import (
	"errors"
	"net/http"
	"slices"

	"github.com/kauri-ledger/kauri/ledger/proof/proofcore"
	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// getBody gives a sealed value's age file to its readers. Nobody else could open it today, but might keep it until an identity leaks.
func (k *keyReader) getBody(c *call) error {
	key, err := c.readableKey("/v1/sealed")
	if err != nil {
		return err
	}
	item, err := k.sealedItem(c, key)
	if err != nil {
		return err
	}
	body, err := k.store.Body(item.Seal)
	if errors.Is(err, storage.ErrNotFound) {
		// It has just been erased or pruned, and looking again says which.
		if _, err = k.sealedItem(c, key); err == nil {
			err = &storage.PrunedError{Lowest: k.store.Lowest()}
		}
	}
	if errors.Is(err, storage.ErrBodyMissing) {
		return catchingUp.because("this replica is still fetching that body from its peers; try another")
	} else if err != nil {
		return err
	}
	c.w.Header().Set("ETag", etag(item.Version))
	c.w.Header().Set("Cache-Control", "no-store") // No cache would hear of an erasure.
	return c.deliverStored("application/octet-stream", body)
}

// sealedItem finds the version that a request names, if it has a body that the caller may fetch.
func (k *keyReader) sealedItem(c *call, key string) (txn.Item, error) {
	item, err := k.namedVersion(c, key)
	switch seal := item.Seal; {
	case err != nil:
		return item, err
	case seal == nil:
		return item, notSealed.because("the value of %.100q at version %d is not sealed; /v1/kv has all of it", key, item.Version)
	case !c.caller.open && !slices.ContainsFunc(seal.Readers, c.caller.is):
		return item, forbidden.because("account %q is not among the readers of %.100q", c.caller.name(), key)
	case seal.Erased != nil:
		return item, erased.because("the body of %.100q was erased by %q at %s", key, seal.Erased.Account, txn.FormatTime(int64(seal.Erased.Time)))
	}
	return item, nil
}

func (k *keyReader) namedVersion(c *call, key string) (txn.Item, error) {
	if !c.query.Has("version") {
		height, err := k.readHeight(c)
		if err != nil {
			return txn.Item{}, err
		}
		item, err := k.store.Get(key, height)
		return item, orMissing(err, keyNotFound, "there is no key %.100q at height %d", key, height)
	}
	version, err := c.number("version", 0)
	if err != nil {
		return txn.Item{}, err
	}
	if version == 0 || c.query.Has("height") || c.query.Has("at") {
		return txn.Item{}, invalidParameter.because("version is that of an item, from 1 up, and goes with neither height nor at")
	}
	for item, err := range k.store.History(key, storage.Span{Above: version - 1, Below: version + 1}) {
		if err != nil || !item.Deleted {
			return item.Item, err
		}
	}
	if lowest := k.store.Lowest(); lowest > 0 {
		if floor, err := k.store.Summary(lowest - 1); err != nil || version <= floor.LastVersion() {
			return txn.Item{}, errors.Join(err, &storage.PrunedError{Lowest: lowest})
		}
	}
	return txn.Item{}, keyNotFound.because("key %.100q has no value of version %d", key, version)
}

// listRecipients is open to every account, since any may seal for any other.
func (r *records) listRecipients(c *call) error {
	q, err := c.question(proofcore.Recipients)
	if err != nil {
		return err
	}
	a := proofcore.Attested{Statement: proofcore.Statement{Subject: proofcore.Subject{Account: c.caller.name(), Question: q}}}
	if a.Answer.Recipients, err = recipientsOf(r.store.AsOf(r.store.Ledger().Head().LastVersion()), q.Keys); err != nil {
		return err
	}
	return c.reply(http.StatusOK, a.AppendPlainJSON(nil))
}

// recipientsOf gives none for a name that is no account's, so it does not tell which accounts exist without any.
func recipientsOf(accounts storage.Directory, names []string) (lists [][]string, _ error) {
	for _, name := range names {
		account, err := accounts.Account(name)
		if err != nil && !errors.Is(err, storage.ErrNotFound) {
			return nil, err
		}
		lists = append(lists, account.Recipients)
	}
	return lists, nil
}
