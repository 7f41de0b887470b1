package readtoken

import (
	"sync"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// A Cache spares checking a token's signature at each request, which takes as long as the rest of a read.
// It holds only what the token itself says, so the caller still checks that against the ledger and the clock.
type Cache struct {
	mu     sync.RWMutex
	claims map[chain.Hash]Claims
}

const cachedTokens = 4096

// Open is the function of that name. It is safe for concurrent use.
func (c *Cache) Open(token string) (Claims, error) {
	hash := txn.TokenHash(token)
	c.mu.RLock()
	claims, known := c.claims[hash]
	c.mu.RUnlock()
	if known {
		return claims, nil
	}
	claims, err := Open(token)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.claims == nil || len(c.claims) >= cachedTokens {
			c.claims = map[chain.Hash]Claims{}
		}
		c.claims[hash] = claims
	}
	return claims, err
}
