package statetree

import (
	"runtime"
	"syscall"
	"unsafe"
)

func (s *slab[T]) newChunk(count int) []T {
	var value T
	size := count * int(unsafe.Sizeof(value))
	memory, err := syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		return make([]T, count)
	}
	_ = syscall.Madvise(memory, syscall.MADV_HUGEPAGE) // A hint: access is random, so small pages miss the TLB.
	runtime.AddCleanup(s, func(memory []byte) { _ = syscall.Munmap(memory) }, memory)
	return unsafe.Slice((*T)(unsafe.Pointer(&memory[0])), count)
}
