// Package release has only tests: those that hold the code to its layout, and
// each release to the promises of the ones before it.
package release
