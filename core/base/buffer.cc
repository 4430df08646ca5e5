#include "core/base/buffer.h"

#include <array>
#include <memory>
#include <mutex>

#if __has_include(<sys/mman.h>)
#include <sys/mman.h>
#endif

namespace hdfilter::internal {
namespace {

// The allocator itself keeps smaller ones.
constexpr size_t kLeastIdleFloats = 1 << 13;

// Nobody waits for its mutex, which a forked process may find locked for ever.
struct IdleBuffers {
  std::mutex mutex;
  // From the oldest at `next`.
  std::array<std::vector<float>, 64> ring;
  size_t next = 0;
};

IdleBuffers& Idle() {
  static auto& idle = *new IdleBuffers;
  return idle;
}

// The smallest that holds so many floats and not twice as many, or else an empty one.
std::vector<float> TakeIdle(size_t floats) {
  IdleBuffers& idle = Idle();
  const std::unique_lock lock(idle.mutex, std::try_to_lock);
  if (!lock.owns_lock()) return {};
  std::vector<float>* best = nullptr;
  for (std::vector<float>& each : idle.ring) {
    const size_t most = best != nullptr ? best->capacity() : 2 * floats;
    if (each.capacity() >= floats && each.capacity() < most) best = &each;
  }
  return best != nullptr ? std::exchange(*best, {}) : std::vector<float>();
}

// A cube's tile has hundreds of planes. In small pages it takes as long to fault in as to read, and
// its rows then miss the TLB.
void AskForHugePages([[maybe_unused]] void* first, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr size_t kHugePage = 2 << 20;
  if (std::align(kHugePage, kHugePage, first, bytes) != nullptr) {
    madvise(first, bytes - bytes % kHugePage, MADV_HUGEPAGE);
  }
#endif
}

}  // namespace

void Buffer::Replace(size_t floats) {
  Release();
  floats_ = std::vector<float>();
  if (floats >= kLeastIdleFloats) floats_ = TakeIdle(floats);
  if (floats_.capacity() < floats) {
    floats_.reserve(floats);
    AskForHugePages(floats_.data(), floats * sizeof(float));
  }
  floats_.assign(floats, 0);
}

void Buffer::Release() noexcept {
  constexpr size_t kMostFloats = kMostIdleBytes / sizeof(float);
  if (floats_.capacity() < kLeastIdleFloats || floats_.capacity() > kMostFloats) return;
  IdleBuffers& idle = Idle();
  const std::unique_lock lock(idle.mutex, std::try_to_lock);
  if (!lock.owns_lock()) return;
  idle.ring[idle.next] = std::move(floats_);
  size_t kept = 0;
  for (size_t age = 0; age < idle.ring.size(); ++age) {
    std::vector<float>& each = idle.ring[(idle.next + idle.ring.size() - age) % idle.ring.size()];
    kept += each.capacity();
    if (kept > kMostFloats) each = std::vector<float>();
  }
  idle.next = (idle.next + 1) % idle.ring.size();
}

}  // namespace hdfilter::internal
