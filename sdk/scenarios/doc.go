// Package scenarios tests that the Go, Python and TypeScript SDKs behave alike.
// It has only tests, which `make test-sdks` runs.
package scenarios
