// Package manual holds the tests of the manual as a whole.
package manual
