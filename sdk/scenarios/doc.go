// Package scenarios tests that the Go, Python and TypeScript SDKs behave alike, and
// that the manual's examples run. It has only tests, which `make test-sdks` runs.
package scenarios
