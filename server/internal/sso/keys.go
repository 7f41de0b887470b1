package sso

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// maxWaiting bounds the requests that wait for a key, since any stranger can name one that does not exist.
const maxWaiting = 64

// A pace says when keys are fetched.
type pace struct {
	// pause is the least time between fetches, whatever tokens come.
	pause time.Duration
	// refresh and retry follow the pause after a success and a failure, unless a token asks sooner.
	refresh, retry time.Duration
	// timeout bounds a fetch, and wait bounds a request that needs one. The wait outlasts the pause,
	// so that a new key's first token is accepted, and ends before a read's default timeout.
	timeout, wait time.Duration
}

var defaultPace = pace{pause: 3 * time.Second, refresh: 5 * time.Minute, retry: 7 * time.Second, timeout: 10 * time.Second, wait: 4 * time.Second}

// A keySet is what is known after a fetch. It never changes.
type keySet struct {
	keys []jose.JSONWebKey
	// failed is set if the fetch failed, in which case the keys are those of an earlier one.
	failed   bool
	replaced chan struct{}
}

// named gives every key to a token that names none.
func (s *keySet) named(id string) (keys []crypto.PublicKey) {
	for _, key := range s.keys {
		if id == "" || key.KeyID == id {
			keys = append(keys, key.Key)
		}
	}
	return keys
}

// A keyCache stands in for oidc.RemoteKeySet, which asks the provider again for every
// false token, and otherwise trusts a withdrawn key for ever.
type keyCache struct {
	issuer string
	client *http.Client
	log    *slog.Logger
	pace   pace

	latest         atomic.Pointer[keySet]
	asked, waiting chan struct{}
}

func newKeyCache(issuer string, client *http.Client, log *slog.Logger) *keyCache {
	k := &keyCache{issuer: issuer, client: client, log: log, pace: defaultPace, asked: make(chan struct{}, 1), waiting: make(chan struct{}, maxWaiting)}
	k.latest.Store(&keySet{replaced: make(chan struct{})})
	return k
}

func (k *keyCache) current() *keySet { return k.latest.Load() }

func (k *keyCache) publish(keys []jose.JSONWebKey, failed bool) {
	close(k.latest.Swap(&keySet{keys: keys, failed: failed, replaced: make(chan struct{})}).replaced)
}

func (k *keyCache) askForFetch() {
	select {
	case k.asked <- struct{}{}:
	default:
	}
}

// awaitNext gives the keys of a later fetch than known's, or nil. Nobody waits for a provider that is failing.
func (k *keyCache) awaitNext(ctx context.Context, known *keySet) *keySet {
	if known.failed {
		return nil
	}
	select {
	case k.waiting <- struct{}{}:
		defer func() { <-k.waiting }()
	default:
		return nil
	}
	select {
	case <-known.replaced:
		if next := k.current(); !next.failed {
			return next
		}
	case <-time.After(k.pace.wait):
	case <-ctx.Done():
	}
	return nil
}

func (k *keyCache) run(ctx context.Context) {
	// This releases those who wait, so that they do not hold up a replica that is stopping.
	defer func() { k.publish(k.current().keys, true) }()
	for ctx.Err() == nil {
		rest := k.pace.refresh
		if !k.update(ctx) {
			rest = k.pace.retry
		}
		select {
		case <-time.After(k.pace.pause):
		case <-ctx.Done():
		}
		select {
		case <-time.After(rest):
		case <-k.asked:
		case <-ctx.Done():
		}
	}
}

// update logs only changes, so that an outage is two lines however long it lasts.
func (k *keyCache) update(ctx context.Context) (succeeded bool) {
	limited, cancel := context.WithTimeout(ctx, k.pace.timeout)
	defer cancel()
	known := k.current()
	keys, err := fetchKeys(limited, k.client, k.issuer)
	switch {
	case err != nil && !errors.Is(err, errNoKeys):
		keys = known.keys
	case err == nil && (known.failed || known.keys == nil):
		k.log.Info("single sign-on has the provider's keys", "issuer", k.issuer, "keys", len(keys))
	}
	if err != nil && !known.failed && ctx.Err() == nil {
		// The error may hold a whole page from the provider.
		k.log.Warn("single sign-on cannot fetch the provider's keys, and will keep trying", "issuer", k.issuer, "error", fmt.Sprintf("%.300v", err))
	}
	k.publish(keys, err != nil)
	return err == nil
}
