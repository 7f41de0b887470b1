package devnet

import (
	"net"
	"testing"
)

func TestAStoppedReplicaKeepsItsPortsAndRefusesClients(t *testing.T) {
	n := ForTest(t, Options{Replicas: 1})
	r := n.replicas[0]
	if err := n.SetRunning(0, false); err != nil {
		t.Fatal(err)
	}
	if socket, err := net.ListenPacket("udp", r.quicAddress); err == nil {
		t.Error("its port for peers is free", socket.Close())
	}
	if conn, err := net.Dial("tcp", r.httpAddress); err == nil {
		t.Error("it takes clients", conn.Close())
	}
	if err := n.SetRunning(0, true); err != nil {
		t.Fatal(err)
	}
}
