package main

// Pebble's cache and write buffers are C memory, which glibc's defaults nearly double. Each
// thread gets an arena whose free space no other can use, and once one write buffer has
// been freed, later ones come from the heap and pin it. This runs before any thread starts.

/*
#include <stdlib.h>
#ifdef __GLIBC__
#include <malloc.h>
__attribute__((constructor)) static void tune_malloc(void) {
	if (getenv("MALLOC_ARENA_MAX") != NULL) return;
	mallopt(M_ARENA_MAX, 1);
	mallopt(M_MMAP_THRESHOLD, 4 << 20);
	mallopt(M_TRIM_THRESHOLD, 4 << 20);
}
#endif
*/
import "C"
