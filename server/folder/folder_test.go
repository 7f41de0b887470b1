package folder

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var four = Network{Replicas: 4, Phases: 2, HTTPPort: 8080, QUICPort: 9080}

func TestEachReplicaHoldsTheKeysThatGenesisNames(t *testing.T) {
	dir := t.TempDir()
	made, err := four.Create(dir)
	if err != nil {
		t.Fatal(err)
	}
	for id, member := range made.Members {
		keys, err := ReadKeys(Replica(dir, id))
		if err != nil || keys.Public() != member.Identity || keys.Vote.Public() != member.VoteKey {
			t.Errorf("replica %d has other keys, or %v", id, err)
		}
		genesis, err := ReadGenesis(Replica(dir, id))
		if err != nil || genesis.ChainID() != made.ChainID() || genesis.Open {
			t.Errorf("replica %d has another genesis, or %v", id, err)
		}
		if described, err := ReadDescriptor(Descriptor(Replica(dir, id))); err != nil || described.Address != member.Address {
			t.Errorf("replica %d is described as %+v, %v", id, described, err)
		}
	}
}

func TestNothingIsWrittenIfAnythingIsInTheWay(t *testing.T) {
	dir := t.TempDir()
	if _, err := Keygen(Replica(dir, 3), "a", "a.example:9080"); err != nil {
		t.Fatal(err)
	}
	if _, err := four.Create(dir); err == nil || !strings.Contains(err.Error(), "replica-3") {
		t.Errorf("got %v", err)
	}
	twice := four
	twice.Replicas, twice.Hosts = 2, []string{"a", "a"}
	if _, err := twice.Create(dir); err == nil || !strings.Contains(err.Error(), "same address") {
		t.Errorf("got %v", err)
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 1 {
		t.Errorf("the folder holds %v", entries)
	}
}

func TestAWipedReplicaIsNotNew(t *testing.T) {
	dir := t.TempDir()
	if _, err := Keygen(dir, "a", "a.example:9080"); err != nil || !IsUnused(dir) {
		t.Fatalf("new keys count as used, or %v", err)
	}
	if err := os.RemoveAll(Data(dir)); err != nil || IsUnused(dir) {
		t.Errorf("a wiped replica counts as new, or %v", err)
	}
}

func TestAChangedKeyFileIsNamed(t *testing.T) {
	for _, name := range []string{"identity.key", "vote.key"} {
		dir := t.TempDir()
		if _, err := four.Create(dir); err != nil {
			t.Fatal(err)
		}
		path := filepath.Join(Replica(dir, 0), name)
		if err := os.Rename(filepath.Join(Replica(dir, 1), name), path); err != nil {
			t.Fatal(err)
		}
		if _, err := ReadKeys(Replica(dir, 0)); err == nil || !strings.HasPrefix(err.Error(), path+" does not match") {
			t.Errorf("got %v", err)
		}
	}
}
