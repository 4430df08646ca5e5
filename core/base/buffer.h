// Scratch memory that outlives the call.
//
// Memory that is new to a process takes as long to fault in as a photograph takes to read. So the
// last buffers that were freed are kept for the next call, up to kMostIdleBytes in the process.

#ifndef CORE_BASE_BUFFER_H_
#define CORE_BASE_BUFFER_H_

#include <cstddef>
#include <utility>
#include <vector>

namespace hdfilter::internal {

inline constexpr size_t kMostIdleBytes = 16 << 20;

class Buffer {
 public:
  Buffer() = default;
  Buffer(Buffer&&) = default;
  Buffer& operator=(Buffer&& other) noexcept {
    std::swap(floats_, other.floats_);
    return *this;
  }
  ~Buffer() { Release(); }

  // From now on it holds so many zeros.
  void Replace(size_t floats);

  float* data() { return floats_.data(); }
  size_t size() const { return floats_.size(); }

 private:
  void Release() noexcept;

  std::vector<float> floats_;
};

}  // namespace hdfilter::internal

#endif  // CORE_BASE_BUFFER_H_
