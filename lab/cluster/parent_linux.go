package cluster

import "syscall"

// DieWithParent keeps a child from outliving a test or benchmark that crashes.
func DieWithParent() *syscall.SysProcAttr { return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
