package folder

import (
	"crypto/ed25519"
	"crypto/rand"
	"fmt"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/bls"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
)

const voteKeyLabel = "KAURI BLS12-381 PRIVATE KEY"

// Keys are a replica's secrets.
type Keys struct {
	Identity ed25519.PrivateKey
	Vote     *bls.SecretKey
}

func newKeys() Keys { return Keys{Identity: newEd25519Key(), Vote: bls.GenerateKey()} }

func newEd25519Key() ed25519.PrivateKey {
	seed := make([]byte, ed25519.SeedSize)
	_, _ = rand.Read(seed) // It never fails.
	return ed25519.NewKeyFromSeed(seed)
}

// Public is the identity that peers know the replica by.
func (k Keys) Public() chain.Identity {
	return chain.Identity(k.Identity.Public().(ed25519.PublicKey))
}

func (k Keys) write(dir string) error {
	if err := keyfile.WriteEd25519(identityKey(dir), k.Identity); err != nil {
		return err
	}
	return keyfile.Write(voteKey(dir), voteKeyLabel, k.Vote.Bytes())
}

// ReadKeys reads a folder's keys.
func ReadKeys(dir string) (Keys, error) {
	identity, err := keyfile.ReadEd25519(identityKey(dir))
	if err != nil {
		return Keys{}, err
	}
	secret, err := keyfile.Read(voteKey(dir), voteKeyLabel)
	if err != nil {
		return Keys{}, err
	}
	vote, err := bls.ParseSecretKey(secret)
	if err != nil {
		return Keys{}, fmt.Errorf("%s: %w", voteKey(dir), err)
	}
	keys := Keys{Identity: identity, Vote: vote}
	return keys, keys.checkAgainstDescriptor(dir)
}

// checkAgainstDescriptor notices damage to a key's file, which has no checksum and would give another valid key.
// If both keys differ, or there is no descriptor to read, the folder was put together by hand.
func (k Keys) checkAgainstDescriptor(dir string) error {
	described, err := ReadDescriptor(Descriptor(dir))
	identityFits, voteFits := described.Identity == k.Public(), described.VoteKey == k.Vote.Public()
	if err != nil || identityFits == voteFits {
		return nil //nolint:nilerr // A replica needs no descriptor.
	}
	unfit := identityKey(dir)
	if identityFits {
		unfit = voteKey(dir)
	}
	return fmt.Errorf("%s does not match %s, so one of them is damaged: put back a saved copy of the key, or remove the descriptor if the key is right", unfit, Descriptor(dir))
}
