package main

// Go's monitor thread polls every 20 µs after each long system or cgo call, and a round is made
// of those. That took up to a sixth of a replica's processor time. Linux may end a sleep as late
// as a thread's slack allows, and threads inherit it, so this runs before any starts.
// No timer of ours is finer than a millisecond.

/*
#include <sys/prctl.h>
__attribute__((constructor)) static void slacken_timers(void) {
	const long unset = 50000, millisecond = 1000000;
	if (prctl(PR_GET_TIMERSLACK, 0L, 0L, 0L, 0L) == unset) prctl(PR_SET_TIMERSLACK, millisecond, 0L, 0L, 0L);
}
*/
import "C"
