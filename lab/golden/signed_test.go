package golden

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/lab/ledgertest"
	"github.com/kauri-ledger/kauri/lab/memstore"
	"github.com/kauri-ledger/kauri/ledger/envelope"
	"github.com/kauri-ledger/kauri/ledger/readtoken"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// These are the signatures outside consensus, whose own are pinned in consensus/message.
func TestGoldenBytes(t *testing.T) {
	g := ledgertest.Genesis(1)
	c, chainID := ledgertest.Drive(t, g, memstore.New(g).Ledger()), g.ChainID()
	const payload = `{"nonce":"1","ops":[{"op":"delete","key":"k"}]}`

	signed := c.Signed("admin", payload, "admin")
	entry := c.Gateway(0).Entry(c.Plain(payload), c.Bearer("a", "secret", payload), signed).Bytes
	unsigned := len(entry) - ed25519.SignatureSize
	batchHash := chain.Sum("kauri/batch/v1", entry[:unsigned])
	batch := slices.Concat(chain.Tagged("kauri/gateway/v1"), chainID[:], batchHash[:])
	if !ed25519.Verify(g.Members[0].Identity[:], batch, entry[unsigned:]) {
		t.Error("the gateway signs something else")
	}

	token, err := readtoken.Sign(ledgertest.Key("admin"), chainID, "admin", g.Time.Add(time.Hour))
	c.Must(err)
	parts := strings.Split(token, ".")
	claims, err := base64.RawURLEncoding.DecodeString(parts[1])
	c.Must(err)
	claims = append(chain.Tagged("kauri/read-token/v1"), claims...)
	if base64.RawURLEncoding.EncodeToString(ed25519.Sign(ledgertest.Key("admin"), claims)) != parts[2] {
		t.Error("a read token signs something else")
	}

	Check(t, map[string][]byte{
		"signed-transaction": signed.Signed.Message(chainID), "transaction-signature": signed.Signed.Signatures[0].Signature[:],
		"signed-batch": batch, "entry": entry,
		"signed-read-token": claims, "read-token": []byte(token),
		"signed-possession": g.Members[0].VoteKey[:], "possession": g.Members[0].Possession,
	})

	trial := txn.Signed{Account: "admin", Payload: []byte(payload), DryRun: true}
	preimage, seed := append(chain.Tagged("kauri/token-key/v1"), "secret"...), txn.SeedOf("secret")
	if sha256.Sum256(preimage) != seed {
		t.Error("a token's key follows from something else")
	}
	CheckVersion(t, 3, map[string][]byte{
		"signed-digest": signed.Signed.ShortMessage(chainID), "signed-dry-run-digest": trial.ShortMessage(chainID),
		"signed-batch-root": (&txn.Batch{Account: "admin", Root: chain.Hash{1}}).Message(chainID),
		"signed-dry-run":    trial.Message(chainID), "token-seed-preimage": preimage, "signed-token-proof": envelope.TokenMessage(chainID, entry[:unsigned]),
	})
}

// Each signature has a domain tag. So has each hash, which chain.Sum takes, but for a few in hot paths, and one that also starts a file.
func TestEverySignedPayloadHasGoldenBytes(t *testing.T) {
	hashedByHand := []string{"kauri/path/v1", "kauri/item/v1", "kauri/epochs/v1"}
	tagged := regexp.MustCompile(`(Sum\()?"(kauri/[a-z-]+/v\d+)`)
	tags, pinned := map[string]string{}, ""
	err := filepath.WalkDir("../..", func(path string, _ fs.DirEntry, err error) error {
		isGolden := strings.Contains(filepath.ToSlash(path), "testdata/wire-")
		if err != nil || !isGolden && (filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go")) {
			return err
		}
		text, err := os.ReadFile(path)
		if isGolden {
			pinned += string(text)
		}
		for _, match := range tagged.FindAllStringSubmatch(string(text), -1) {
			if match[1] == "" && !slices.Contains(hashedByHand, match[2]) {
				tags[match[2]] = path
			}
		}
		return err
	})
	if err != nil || tags["kauri/vote/v1"] == "" {
		t.Fatalf("found only %v: %v", tags, err)
	}
	for tag, path := range tags {
		if !strings.Contains(pinned, " "+hex.EncodeToString(chain.Tagged(tag))) {
			t.Errorf("%s uses the tag %s, and no golden entry starts with it", path, tag)
		}
	}
}
