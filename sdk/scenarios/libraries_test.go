package scenarios

// Each language has its own libraries of age and of the curves. These are the inputs on which such libraries tend to differ.

import (
	"bytes"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"testing"

	"filippo.io/age"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
	kauri "github.com/kauri-ledger/kauri/sdk/go"
)

// oddBodies holds age files to open, and lists of recipients to seal for. Only those whose names start with "sound" may succeed.
type oddBodies struct {
	Identity   string              `json:"identity"`
	Bodies     map[string][]byte   `json:"bodies"`
	Recipients map[string][]string `json:"recipients"`
}

// lowOrderRecipient is the point zero, with which every secret key agrees on the same secret.
const lowOrderRecipient = "age1qqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqqq5cu47z"

// A keyKeeper is a recipient that keeps the file's key, so that a header can be rewritten.
type keyKeeper struct {
	age.Recipient
	fileKey []byte
}

func (k *keyKeeper) Wrap(fileKey []byte) ([]*age.Stanza, error) {
	k.fileKey = fileKey
	return k.Recipient.Wrap(fileKey)
}

func makeOddBodies() oddBodies {
	identity := must(age.GenerateX25519Identity())
	var file bytes.Buffer
	keeper := &keyKeeper{Recipient: identity.Recipient()}
	w := must(age.Encrypt(&file, keeper))
	// The plaintext fills one chunk exactly, so only the chunk's mark says that nothing follows.
	must(fmt.Fprintf(w, "%-65536s", fmt.Sprintf(`{"chain":"%s","key":"k","account":"a","value":1}`, chain.Hash{1})))
	must(0, w.Close())

	const intro = "age-encryption.org/v1\n"
	own, rest, _ := strings.Cut(file.String()[len(intro):], "--- ")
	_, payload, _ := strings.Cut(rest, "\n")
	with := func(stanzas string) []byte {
		header, mac := intro+stanzas+"---", hmac.New(sha256.New, must(hkdf.Key(sha256.New, keeper.fileKey, nil, "header", 32)))
		mac.Write([]byte(header))
		return []byte(header + " " + base64.RawStdEncoding.EncodeToString(mac.Sum(nil)) + "\n" + payload)
	}
	ofSize := func(size int) []byte {
		return with(own + "-> " + strings.Repeat("a", size-len(intro+own+"-> \n\n---")) + "\n\n")
	}
	zeros, most := strings.Repeat("A", 43), txn.MaxReaders*txn.MaxRecipients
	recipient := []string{identity.Recipient().String()}
	return oddBodies{identity.String(), map[string][]byte{
		"sound":                         with(own),
		"sound, for the most readers":   with(strings.Repeat(own, most)),
		"sound, with 1,024 stanzas":     with(own + strings.Repeat("-> a\n\n", 1023)),
		"1,025 stanzas":                 with(own + strings.Repeat("-> a\n\n", 1024)),
		"sound, with 128 arguments":     with(own + "-> a" + strings.Repeat(" b", 128) + "\n\n"),
		"129 arguments":                 with(own + "-> a" + strings.Repeat(" b", 129) + "\n\n"),
		"sound, with a 64 KiB header":   ofSize(64 << 10),
		"a longer header":               ofSize(64<<10 + 1),
		"a stanza with no body":         with(own + "-> a\n"),
		"a stanza with no short line":   with(own + "-> a\n" + strings.Repeat("A", 64) + "\n"),
		"base64 with stray bits":        with(own + "-> a\nAB\n"),
		"a passphrase beside a key":     with(own + "-> scrypt " + zeros[:22] + " 10\n" + zeros + "\n"),
		"a passphrase with no argument": with(own + "-> scrypt\n\n"),
		"a share of low order":          with("-> X25519 " + zeros + "\n" + zeros + "\n" + own),
		"a byte short":                  file.Bytes()[:file.Len()-1],
		"a byte after the end":          append(with(own), 0),
	}, map[string][]string{
		"sound, for the most readers": slices.Repeat(recipient, most),
		"too many for a header":       slices.Repeat(recipient, 700),
		"one of low order":            {recipient[0], lowOrderRecipient},
	}}
}

func (o oddBodies) check(t *testing.T, opens, seals map[string]bool) {
	t.Helper()
	for name := range o.Bodies {
		if opens[name] != strings.HasPrefix(name, "sound") {
			t.Errorf("%s: opened is %t", name, opens[name])
		}
	}
	for name := range o.Recipients {
		if seals[name] != strings.HasPrefix(name, "sound") {
			t.Errorf("%s: sealed is %t", name, seals[name])
		}
	}
}

func TestGoOpensAndSealsOnlySoundBodies(t *testing.T) {
	odd, opens, seals := makeOddBodies(), map[string]bool{}, map[string]bool{}
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	// With its chain and its recipients given, the client makes no request.
	client := must(kauri.New(kauri.Config{
		URLs: []string{"http://127.0.0.1"}, Chain: chain.Hash{1}.String(), Account: "a", Key: key,
		Identities: []age.Identity{must(age.ParseX25519Identity(odd.Identity))}, Recipients: odd.Recipients,
	}))
	for name, body := range odd.Bodies {
		signed := txn.Signed{Account: "a", Bodies: [][]byte{body}}
		signed.Payload = fmt.Appendf(nil, `{"nonce":"1","ops":[{"op":"put","key":"k","sealed":{"readers":["a"],"sha256":"%x","size":%d}}]}`, sha256.Sum256(body), len(body))
		signed.Sign(chain.Hash{1}, key)
		var proposal kauri.Proposal
		must(0, proposal.UnmarshalJSON(signed.AppendJSON(nil)))
		opens[name] = must(client.OpenProposal(t.Context(), &proposal))[0].Err() == nil
	}
	for name := range odd.Recipients {
		seals[name] = client.Seal(t.Context(), kauri.NewTransaction().Put("k", kauri.Sealed{Value: 1, Readers: []string{name}})) == nil
	}
	odd.check(t, opens, seals)
}

// respeltSignatures gives forgeries of a true proof, each with a signature that a careless library takes for the true one.
func respeltSignatures(v vectors) (forged []vector) {
	proof := v.Proofs[slices.IndexFunc(v.Proofs, func(p vector) bool { return p.Name == "a value two epochs on" })].Proof
	add := func(b []byte, modulus string) {
		m, _ := new(big.Int).SetString(modulus, 16)
		m.Add(m, new(big.Int).SetBytes(b)).FillBytes(b)
	}
	respell := func(name string, size int, change func([]byte)) {
		text := regexp.MustCompile(fmt.Sprintf(`"signature":"([0-9a-f]{%d})"`, 2*size)).FindStringSubmatch(proof)[1]
		signature := must(hex.DecodeString(text))
		change(signature)
		forged = append(forged, vector{Name: "forged: " + name, Proof: strings.Replace(proof, text, hex.EncodeToString(signature), 1)})
	}
	respell("an Ed25519 scalar plus the group's order", 64, func(b []byte) {
		slices.Reverse(b[32:])
		add(b[32:], "1000000000000000000000000000000014def9dea2f79cd65812631a5cf5d3ed")
		slices.Reverse(b[32:])
	})
	respell("a BLS coordinate plus the field's order", 96, func(b []byte) {
		add(b[48:], "1a0111ea397fe69a4b1ba7b6434bacd764774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab")
	})
	respell("a flag on a BLS point's second half", 96, func(b []byte) { b[48] |= 0x80 })
	respell("a BLS point that is not marked as compressed", 96, func(b []byte) { b[0] &^= 0x80 })
	respell("a BLS point that is marked as infinite", 96, func(b []byte) { b[0] |= 0x40 })
	respell("the BLS point at infinity", 96, func(b []byte) { clear(b); b[0] = 0xc0 })
	return forged
}

func TestGoRefusesRespeltSignatures(t *testing.T) {
	v := readVectors()
	genesis := must(ledger.ParseGenesis([]byte(v.Genesis)))
	for _, forged := range respeltSignatures(v) {
		if claimOf(genesis, forged) != "" {
			t.Errorf("%s is believed", forged.Name)
		}
	}
}
