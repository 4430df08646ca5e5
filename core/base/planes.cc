#include "core/base/planes.h"

#if __has_include(<sys/mman.h>)
#include <sys/mman.h>
#endif

namespace hdfilter::internal {

void Planes::Allocate(size_t floats) {
  storage_ = std::vector<float>();
  storage_.reserve(floats);
#ifdef MADV_HUGEPAGE
  // A cube's tile has hundreds of planes. In small pages it takes as long to fault in as to read,
  // and its rows then miss the TLB.
  constexpr size_t kHugePage = 2 << 20;
  void* first = storage_.data();
  size_t bytes = floats * sizeof(float);
  if (std::align(kHugePage, kHugePage, first, bytes) != nullptr) {
    madvise(first, bytes - bytes % kHugePage, MADV_HUGEPAGE);
  }
#endif
  storage_.resize(floats);
}

}  // namespace hdfilter::internal
