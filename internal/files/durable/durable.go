// Package durable makes the names of files and folders outlive a power cut.
// Syncing a file keeps only its content.
package durable

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// SyncFolder keeps the names that the folder holds now.
func SyncFolder(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

// Create makes a new file, and syncs it and its name. It never overwrites, and leaves no file if a write fails.
func Create(path string, mode fs.FileMode, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(path))
	}
	if err := SyncFolder(filepath.Dir(path)); err != nil {
		return fmt.Errorf("%s may not survive a power cut: %w", path, err)
	}
	return nil
}

// MakeFolder is os.MkdirAll, and syncs the name of each folder that it makes.
func MakeFolder(path string, mode fs.FileMode) error { return makeFolder(path, mode, SyncFolder) }

func makeFolder(path string, mode fs.FileMode, sync func(string) error) error {
	parent := filepath.Dir(filepath.Clean(path))
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) || parent == path {
		return os.MkdirAll(path, mode) // It names whatever is in the way.
	}
	if err := makeFolder(parent, mode, sync); err != nil {
		return err
	}
	if err := os.MkdirAll(path, mode); err != nil {
		return err
	}
	return sync(parent)
}
