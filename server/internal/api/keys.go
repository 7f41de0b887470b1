package api

import (
	"net/http"

	"github.com/kauri-ledger/kauri/storage"
)

// A keyReader answers for keys: their values, their lists and their past.
type keyReader struct {
	store   *storage.DB
	fresh   *freshness
	callers *identifier
}

func (k *keyReader) getKeyOrList(c *call) error {
	if !c.query.Has("key") {
		return k.listKeys(c)
	}
	if err := c.refuseListParameters("key", listParameters...); err != nil {
		return err
	}
	return k.getKey(c)
}

func (c *call) readableKey(route string) (string, error) {
	key, err := c.key(route)
	if err != nil {
		return "", err
	}
	return key, c.caller.requireRead(key)
}

func (k *keyReader) getKey(c *call) error {
	key, err := c.readableKey("/v1/kv")
	if err != nil {
		return err
	}
	raw, err := c.flag("raw", false)
	if err != nil {
		return err
	}
	wanted, err := parsePreconditions(c.r)
	if err != nil {
		return err
	}
	height, err := k.readHeight(c)
	if err != nil {
		return err
	}
	item, err := k.store.Get(key, height)
	if err != nil {
		return orMissing(err, keyNotFound, "there is no key %.100q at height %d", key, height)
	}
	h := c.w.Header()
	h.Set("ETag", etag(item.Version))
	switch wanted.check(item.Version) {
	case http.StatusPreconditionFailed:
		return preconditionFailed(key, item.Version)
	case http.StatusNotModified:
		// An erasure changes the reply, and not the version.
		if item.Seal == nil || item.Seal.Erased == nil {
			c.w.WriteHeader(http.StatusNotModified)
			return nil
		}
	}
	if !raw {
		return c.reply(http.StatusOK, appendItem(make([]byte, 0, 96+len(key)+len(item.Value.Data)), &item))
	}
	if item.Seal != nil {
		return invalidParameter.because("the value is sealed, and ?raw would give only its clear part; leave it out, or ask /v1/sealed for the body")
	}
	contentType := "application/octet-stream"
	if item.Value.JSON {
		contentType = "application/json"
	}
	return c.deliverStored(contentType, item.Value.Data)
}

// deliverStored is for bytes that anyone who may write has chosen, since this is the explorer's origin.
func (c *call) deliverStored(contentType string, data []byte) error {
	c.w.Header().Set("Content-Security-Policy", "default-src 'none'; sandbox")
	return c.deliver(http.StatusOK, contentType, data)
}
