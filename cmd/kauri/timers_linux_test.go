package main

import (
	"syscall"
	"testing"
)

func TestThreadsInheritTheTimerSlack(t *testing.T) {
	const linuxDefault = 50_000
	if slack, _, errno := syscall.Syscall(syscall.SYS_PRCTL, syscall.PR_GET_TIMERSLACK, 0, 0); errno != 0 || slack == linuxDefault {
		t.Errorf("the slack is %d ns (%v)", slack, errno)
	}
}
