package txn

import (
	"strconv"
	"strings"
)

// A payload for a chain at protocol 2 has no place for AsOf, so a proposal carries that version at the end
// of its nonce. Blocks pay no heed to it, but gateways do.
const asOfMark = "/as-of:"

// NonceAsOf is a new nonce for a proposal that is drawn up at a version.
func NonceAsOf(version uint64) string { return NewNonce() + asOfMark + strconv.FormatUint(version, 10) }

// AsOfInNonce reads the version that NonceAsOf wrote.
func (t *Transaction) AsOfInNonce() (version uint64, found bool) {
	_, digits, _ := strings.Cut(t.Nonce, asOfMark)
	version, err := strconv.ParseUint(digits, 10, 64)
	return version, err == nil
}
