#include "server/heap.h"

#include <malloc.h>
#include <unistd.h>

#include <atomic>
#include <fstream>

namespace hdfilter::server {

void KeepFreedMemory() {
  // With one heap, malloc_trim can return all of it.
  mallopt(M_ARENA_MAX, 1);
  mallopt(M_MMAP_THRESHOLD, 8 << 20);
  mallopt(M_TRIM_THRESHOLD, 64 << 20);
}

void ReturnFreedMemory() { malloc_trim(0); }

void MakeRoom(size_t new_bytes, size_t unreserved_bytes) {
  // Small jobs share the cost of a look, and can exceed the budget by no more than this meanwhile.
  constexpr size_t kBytesPerLook = 16 << 20;
  static std::atomic<size_t> since_last_look = 0;
  since_last_look += new_bytes;
  if (since_last_look < kBytesPerLook) return;
  since_last_look = 0;
  if (ResidentBytes() > unreserved_bytes) ReturnFreedMemory();
}

size_t ResidentBytes() {
  size_t mapped_pages = 0;
  size_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  return resident_pages * sysconf(_SC_PAGE_SIZE);
}

}  // namespace hdfilter::server
