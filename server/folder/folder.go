// Package folder knows what a replica's folder holds, and makes new ones.
package folder

import "path/filepath"

// Genesis is the path of the network's founding document.
func Genesis(dir string) string { return filepath.Join(dir, "genesis.json") }

// Config is the path of the replica's settings.
func Config(dir string) string { return filepath.Join(dir, "config.toml") }

// Data is the path of the replica's database.
func Data(dir string) string { return filepath.Join(dir, "data") }

// Descriptor is the path of the public half of the replica's keys.
func Descriptor(dir string) string { return filepath.Join(dir, "descriptor.json") }

// AdminKey is the path of the key of the account named admin.
func AdminKey(dir string) string { return filepath.Join(dir, "admin.key") }

func identityKey(dir string) string { return filepath.Join(dir, "identity.key") }

func voteKey(dir string) string { return filepath.Join(dir, "vote.key") }
