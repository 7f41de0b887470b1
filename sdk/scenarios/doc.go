// Package scenarios tests that the Go, Python and TypeScript SDKs behave alike, and that the manual's
// examples run. It has only tests, which `make test-sdks` runs. vectors.json holds true and forged proofs
// for a verifier in any language, and `go test -update` makes it anew.
package scenarios
