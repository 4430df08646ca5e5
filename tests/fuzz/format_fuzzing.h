// What the fuzzers of the file parsers share.

#ifndef HDFILTER_TESTS_FUZZ_FORMAT_FUZZING_H_
#define HDFILTER_TESTS_FUZZ_FORMAT_FUZZING_H_

#include <cstdint>
#include <cstdlib>
#include <utility>
#include <vector>

#include "client/formats/common/axes.h"
#include "client/formats/common/samples.h"
#include "client/formats/format.h"

namespace hdfilter::formats {

// Any bytes give either a refusal or a valid image. Returns the size of its samples.
inline size_t CheckRead(absl::StatusOr<Array> array) {
  const absl::StatusOr<Image> image = array.ok() ? Arrange(*std::move(array), {}) : array.status();
  if (!image.ok()) {
    if (!absl::IsInvalidArgument(image.status())) std::abort();
    return 0;
  }
  if (!Validate(image->info, "image").ok()) std::abort();
  // The copy shows a short buffer to the sanitizer.
  const std::vector<std::byte> samples(image->view().bytes.begin(), image->view().bytes.end());
  return samples.size();
}

// For a format without compression, whose file must hold its samples. Half floats double in size.
inline void FuzzReader(const Format& format, const uint8_t* data, size_t size) {
  if (CheckRead(format.read({.bytes = AsText(data, size)}, {})) > 2 * size) std::abort();
}

}  // namespace hdfilter::formats

#endif  // HDFILTER_TESTS_FUZZ_FORMAT_FUZZING_H_
