package api

import (
	"errors"
	"net/http"

	"github.com/kauri-ledger/kauri/ledger/txn"
	"github.com/kauri-ledger/kauri/storage"
)

// Every byte of every key may be written as an escape of six.
var keysLimit = bodyLimit{txn.MaxReadKeys * (6*txn.MaxKeyBytes + 64), true, "a read names at most 1,000 keys"}

// readKeys takes the body of a read. That comes before its turn, which a slow sender would hold.
func (c *call) readKeys() error {
	body, err := c.readBody(keysLimit)
	if err != nil {
		return err
	}
	if c.keys, err = txn.ParseKeys(body); err != nil {
		return asBadRead(err)
	}
	return c.startClock(read)
}

// asBadRead keeps a fault in the body of a read from being called an invalid transaction.
func asBadRead(err error) error {
	if bad, ok := errors.AsType[*txn.Error](err); ok && !bad.TooLarge && !bad.Syntax {
		p := invalidParameter.because("%v", bad)
		p.Path = bad.Path
		return p
	}
	return err
}

func (k *keyReader) getKeys(c *call) error {
	for _, key := range c.keys {
		if err := c.caller.requireRead(key); err != nil {
			return err
		}
	}
	height, err := k.readHeight(c)
	if err != nil {
		return err
	}
	reply := append(make([]byte, 0, 4096), `{"items":[`...)
	for i, key := range c.keys {
		switch item, err := k.store.Get(key, height); {
		case errors.Is(err, storage.ErrNotFound):
			reply = append(separate(reply), "null"...)
		case err != nil:
			return err
		default:
			reply = appendItem(separate(reply), &item)
		}
		if len(reply) > maxPageBytes && i > 0 {
			return errTooManyBytes(i, height)
		}
	}
	return c.reply(http.StatusOK, append(appendNumber(append(reply, ']'), "height", height), '}'))
}

func errTooManyBytes(keys int, height uint64) error {
	return tooLarge.because("a reply is at most 8 MiB, which the first %d keys fill; read the rest apart, with ?height=%d", keys, height)
}
