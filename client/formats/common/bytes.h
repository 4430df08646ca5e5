// Numbers and text in the bytes of a file.

#ifndef HDFILTER_CLIENT_FORMATS_BYTES_H_
#define HDFILTER_CLIENT_FORMATS_BYTES_H_

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>
#include <string>
#include <string_view>

namespace hdfilter::formats {

static_assert(std::endian::native == std::endian::little);

// As substr, but empty if `offset` lies past the end.
inline std::string_view Slice(std::string_view bytes, size_t offset,
                              size_t size = std::string_view::npos) {
  return bytes.substr(std::min(offset, bytes.size()), size);
}

// The number at `offset`, which need not be aligned. It is 0 if it lies past the end.
template <class T>
T Load(std::string_view bytes, size_t offset, bool big_endian = false) {
  std::array<char, sizeof(T)> value{};
  const std::string_view stored = Slice(bytes, offset, sizeof(T));
  if (stored.size() == sizeof(T)) stored.copy(value.data(), sizeof(T));
  if (big_endian) std::reverse(value.begin(), value.end());
  return std::bit_cast<T>(value);
}

inline std::string_view AsText(const void* bytes, size_t size) {
  return {static_cast<const char*>(bytes), size};
}

// The inverse of Load.
template <class T>
std::string Pack(T value, bool big_endian = false) {
  std::string bytes(AsText(&value, sizeof(T)));
  if (big_endian) std::reverse(bytes.begin(), bytes.end());
  return bytes;
}

// The text before the first zero byte.
inline std::string UpToZero(std::string_view bytes) {
  return std::string(bytes.substr(0, bytes.find('\0')));
}

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_BYTES_H_
