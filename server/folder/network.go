package folder

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"time"

	"github.com/kauri-ledger/kauri/internal/chain"
	"github.com/kauri-ledger/kauri/internal/chain/protocol"
	"github.com/kauri-ledger/kauri/internal/files/durable"
	"github.com/kauri-ledger/kauri/internal/files/keyfile"
	"github.com/kauri-ledger/kauri/ledger"
	"github.com/kauri-ledger/kauri/ledger/txn"
)

// AdminName is the admin account of a network with one owner.
const AdminName = "admin"

// A Network describes a chain whose keys are all made in one place.
type Network struct {
	Replicas, Fanout, Phases int
	Open                     bool
	// With no Hosts, replica i uses loopback, and these ports plus i.
	HTTPPort, QUICPort int
	Hosts              []string
	// PlainHTTP has a closed network with Hosts do without HTTPS.
	PlainHTTP bool
}

// Replica is the folder of a replica within a network's folder.
func Replica(dir string, id int) string { return filepath.Join(dir, replicaName(id)) }

func replicaName(id int) string { return "replica-" + strconv.Itoa(id) }

// Check reports what is wrong with the description.
func (n Network) Check() error {
	span := n.Replicas
	if len(n.Hosts) > 0 {
		span = 1
	}
	switch {
	case n.Replicas < 1 || n.Replicas > chain.MaxMembers:
		return fmt.Errorf("a network has 1 to %d replicas, not %d", chain.MaxMembers, n.Replicas)
	case n.Fanout < 0 || n.Fanout == 1 && n.Replicas > 2:
		return fmt.Errorf("a fanout is 2 or more, not %d", n.Fanout)
	case n.Phases != 2 && n.Phases != 3:
		return fmt.Errorf("there are 2 or 3 phases, not %d", n.Phases)
	case len(n.Hosts) > 0 && len(n.Hosts) != n.Replicas:
		return fmt.Errorf("there are %d hosts for %d replicas", len(n.Hosts), n.Replicas)
	case min(n.HTTPPort, n.QUICPort) < 1 || max(n.HTTPPort, n.QUICPort) > 1<<16-span:
		return fmt.Errorf("the first port must be from 1 to %d", 1<<16-span)
	}
	for _, host := range n.Hosts {
		if err := checkHost(host); err != nil {
			return err
		}
	}
	return nil
}

// UsesHTTPS reports whether Create makes certificates.
func (n Network) UsesHTTPS() bool { return len(n.Hosts) > 0 && !n.Open && !n.PlainHTTP }

// certify gives each replica's certificate, all from one authority, or nil for each if there is no HTTPS.
func (n Network) certify(dir string) ([]*hostCertificate, error) {
	certificates := make([]*hostCertificate, n.Replicas)
	if !n.UsesHTTPS() {
		return certificates, nil
	}
	a, err := newAuthority()
	for id := 0; id < n.Replicas && err == nil; id++ {
		certificates[id], err = a.issue(n.Hosts[id])
		err = cmp.Or(err, checkUncertified(Replica(dir, id)))
	}
	return certificates, cmp.Or(err, checkAbsent(Authority(dir)))
}

func (n Network) place(id int) (address string, _ settings) {
	at := func(host string, port int) string { return net.JoinHostPort(host, strconv.Itoa(port)) }
	if len(n.Hosts) > 0 {
		s := settings{HTTPListen: at("", n.HTTPPort), QUICListen: at("", n.QUICPort), AllowedHosts: n.Hosts[id : id+1], PlainHTTP: n.PlainHTTP}
		if n.UsesHTTPS() {
			s.TLSCert, s.TLSKey = certificateName, certificateKeyName
		}
		return at(n.Hosts[id], n.QUICPort), s
	}
	address = at("127.0.0.1", n.QUICPort+id)
	return address, settings{HTTPListen: at("127.0.0.1", n.HTTPPort+id), QUICListen: address}
}

// Create writes the admin's key and each replica's folder. It checks everything
// first, and writes dir's own genesis last, so that file marks a whole network.
func (n Network) Create(dir string) (*ledger.Genesis, error) {
	if err := n.Check(); err != nil {
		return nil, err
	}
	if err := checkAbsent(Genesis(dir), AdminKey(dir)); err != nil {
		return nil, err
	}
	adminKey := newEd25519Key()
	admin := txn.Account{Name: AdminName, Admin: true, Keys: []txn.Key{txn.Ed25519Key(adminKey.Public().(ed25519.PublicKey))}}
	genesis := ledger.NewGenesis(time.Now(), nil, admin)
	genesis.Fanout, genesis.Phases, genesis.Open = n.Fanout, n.Phases, n.Open
	genesis.Format = protocol.Newest.Format()
	keys := make([]Keys, n.Replicas)
	for id := range keys {
		if err := cmp.Or(checkVacant(Replica(dir, id)), checkAbsent(Genesis(Replica(dir, id)))); err != nil {
			return nil, err
		}
		address, _ := n.place(id)
		keys[id] = newKeys()
		genesis.Members = append(genesis.Members, keys[id].describe(replicaName(id), address))
	}
	file, err := genesis.File()
	if err := cmp.Or(genesis.Validate(), err); err != nil {
		return nil, err
	}
	certificates, err := n.certify(dir)
	if err != nil {
		return nil, err
	}
	for id, member := range genesis.Members {
		_, settings := n.place(id)
		if err := errors.Join(durable.MakeFolder(Replica(dir, id), 0o700), inherit(Replica(dir, id))); err != nil {
			return nil, err
		}
		if err := create(Replica(dir, id), keys[id], member, settings); err != nil {
			return nil, err
		}
		if err := errors.Join(certificates[id].write(Replica(dir, id)), WriteNew(Genesis(Replica(dir, id)), file)); err != nil {
			return nil, err
		}
	}
	if n.UsesHTTPS() {
		if err := writeCertificate(Authority(dir), certificates[0].authority); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(keyfile.WriteEd25519(AdminKey(dir), adminKey), inherit(AdminKey(dir))); err != nil {
		return nil, err
	}
	return genesis, WriteNew(Genesis(dir), file)
}
