//go:build !linux

package cluster

import "syscall"

// DieWithParent can do nothing here: only Linux ties a child to its parent.
func DieWithParent() *syscall.SysProcAttr { return nil }
