package folder

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"os"
	"slices"

	"github.com/pelletier/go-toml/v2"

	"github.com/kauri-ledger/kauri/internal/files/durable"
	"github.com/kauri-ledger/kauri/internal/files/textfile"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// settings are those that a new folder states.
type settings struct {
	HTTPListen   string   `toml:"http_listen" comment:"'kauri run --help' lists every setting.\n\nWhere clients connect (TCP)."`
	QUICListen   string   `toml:"quic_listen" comment:"Where other replicas connect (UDP)."`
	AllowedHosts []string `toml:"allowed_hosts,omitempty" comment:"Names that clients of an open network may use."`
	TLSCert      string   `toml:"tls_cert,omitempty" comment:"HTTPS, which clients trust by ca.crt."`
	TLSKey       string   `toml:"tls_key,omitempty"`
	PlainHTTP    bool     `toml:"plain_http,omitempty" comment:"Tokens and data cross the network unencrypted."`
}

// Keygen makes the folder of a replica with new keys, and gives its descriptor.
// The replica can run once the folder has a genesis.
func Keygen(dir, name, address string) (txn.Member, error) {
	keys := newKeys()
	member := keys.describe(name, address)
	if err := member.Check(); err != nil {
		return txn.Member{}, err
	}
	if err := checkVacant(dir); err != nil {
		return txn.Member{}, err
	}
	host, port, _ := net.SplitHostPort(address)
	certificate, err := issueAlone(host)
	if err != nil {
		return txn.Member{}, err
	}
	if err := create(dir, keys, member, settings{HTTPListen: "127.0.0.1:8080", QUICListen: ":" + port}); err != nil {
		return txn.Member{}, err
	}
	// An operator may have put a certificate there first.
	if checkUncertified(dir) != nil {
		return member, nil
	}
	return member, certificate.write(dir)
}

func (k Keys) describe(name, address string) txn.Member {
	return txn.Member{Name: name, Address: address, Identity: k.Public(), VoteKey: k.Vote.Public(), Possession: k.Vote.ProvePossession()}
}

func checkVacant(dir string) error {
	held, _ := os.ReadDir(Data(dir))
	if slices.ContainsFunc(held, func(entry fs.DirEntry) bool { return entry.Name() != lostAndFound }) {
		return fmt.Errorf("%s already holds data, and is left as it is", Data(dir))
	}
	return checkAbsent(identityKey(dir), voteKey(dir), Config(dir), Descriptor(dir), outerRecord(dir))
}

func checkAbsent(paths ...string) error {
	for _, path := range paths {
		if _, err := os.Lstat(path); err == nil {
			return fmt.Errorf("%s already exists, and is left as it is", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func create(dir string, keys Keys, member txn.Member, settings settings) error {
	config, badConfig := toml.Marshal(settings)
	descriptor, badDescriptor := json.MarshalIndent(member, "", "  ")
	if err := errors.Join(badConfig, badDescriptor, durable.MakeFolder(Data(dir), 0o700), HandOverData(dir)); err != nil {
		return err
	}
	if err := errors.Join(keys.write(dir), inherit(identityKey(dir), voteKey(dir))); err != nil {
		return err
	}
	return errors.Join(StampAsNew(dir), WriteNew(Config(dir), config), WriteNew(Descriptor(dir), append(descriptor, '\n')))
}

// WriteNew saves a file that is no secret, durably. It never overwrites.
func WriteNew(path string, content []byte) error {
	return durable.Create(path, 0o644, func(w io.Writer) error {
		_, err := w.Write(content)
		return errors.Join(err, inherit(path))
	})
}

// ReadGenesis reads and validates a folder's genesis.
func ReadGenesis(dir string) (*ledger.Genesis, error) { return ReadGenesisFile(Genesis(dir)) }

// ReadGenesisFile reads and validates a genesis file.
func ReadGenesisFile(path string) (*ledger.Genesis, error) {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	genesis, err := ledger.ParseGenesis(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return genesis, nil
}

// ReadDescriptor reads a descriptor file.
func ReadDescriptor(path string) (txn.Member, error) {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return txn.Member{}, err
	}
	return ParseDescriptor(path, text)
}

// ParseDescriptor reads the text of a descriptor. Its errors name the path.
func ParseDescriptor(path string, text []byte) (member txn.Member, err error) {
	if err = member.UnmarshalJSON(text); err == nil {
		err = member.Check()
	}
	if err != nil {
		return member, fmt.Errorf("%s is not a descriptor from 'kauri keygen': %w", path, err)
	}
	return member, nil
}
