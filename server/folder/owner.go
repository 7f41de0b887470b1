package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// lostAndFound is at the top of a new file system, and is not the replica's.
const lostAndFound = "lost+found"

// watermarkFile is what the database keeps outside the data folder.
const watermarkFile = "WATERMARK"

func ownerOf(info fs.FileInfo) (user, group int) {
	stat := info.Sys().(*syscall.Stat_t)
	return int(stat.Uid), int(stat.Gid)
}

// heir gives the folder's owner, if this process is root and the owner is not.
func heir(dir string) (user, group int, found bool) {
	info, err := os.Stat(dir)
	if err != nil || os.Geteuid() != 0 {
		return 0, 0, false
	}
	user, group = ownerOf(info)
	return user, group, user != 0
}

// inherit gives what root has just made to the owner of the folder that it lies in.
func inherit(paths ...string) (err error) {
	for _, path := range paths {
		user, group, found := heir(filepath.Dir(path))
		if info, missing := os.Lstat(path); found && missing == nil && isRoots(info) {
			err = errors.Join(err, os.Lchown(path, user, group))
		}
	}
	return err
}

func isRoots(info fs.FileInfo) bool {
	user, _ := ownerOf(info)
	return user == 0
}

// HandOverData gives what root has left among a replica's data to the owner of the
// replica's folder, who could not otherwise run it. For other users it does nothing.
func HandOverData(dir string) error {
	user, group, found := heir(dir)
	entry, err := os.Lstat(Data(dir))
	if !found || err != nil {
		return nil
	}
	if err := inherit(filepath.Join(dir, watermarkFile)); err != nil {
		return err
	}
	data, err := os.OpenRoot(Data(dir))
	if err != nil {
		return err
	}
	defer data.Close()
	top, err := data.Stat(".")
	if err != nil {
		return err
	}
	// A link that the owner made could lead anywhere, and must not win it a folder of root's.
	if owner, _ := ownerOf(top); owner != user && !isRoots(entry) {
		return fmt.Errorf("%s leads to a folder that is not its owner's; if that is meant, run: chown -R %d:%d %[1]s/", Data(dir), user, group)
	}
	return fs.WalkDir(data.FS(), ".", func(path string, entry fs.DirEntry, err error) error {
		if path == lostAndFound {
			return fs.SkipDir
		}
		var info fs.FileInfo
		if err == nil {
			info, err = entry.Info()
		}
		// A stamp is never opened, and changing its owner would make the folder look like a copy.
		if err == nil && isRoots(info) && !strings.HasPrefix(path, stampPrefix) {
			err = data.Lchown(path, user, group)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // A running replica has removed it.
		}
		return err
	})
}
