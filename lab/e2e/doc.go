// Package e2e tests the kauri binary from outside: real processes, sockets and
// disks, with replicas killed, paused and restarted. The tests take minutes, so
// they are behind build tags: run `make test-e2e` and `make test-compose`.
package e2e
