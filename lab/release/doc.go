// Package release has only checks: those that hold the code to its layout, and
// each release to the promises of the ones before it.
package release
