//go:build !linux

package statetree

func (s *slab[T]) newChunk(count int) []T { return make([]T, count) }
