// The directories of tags that make up a TIFF file or a block of EXIF data. libtiff and libexif
// rewrite or drop the tags that they do not know, and this leaves their bytes as they are.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_TIFF_DIRECTORY_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_TIFF_DIRECTORY_H_

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/formats/common/file.h"

namespace hdfilter::formats {

// Its views point into the file.
struct Tag {
  enum Type : uint16_t {
    kByte = 1,
    kAscii = 2,
    kShort = 3,
    kLong = 4,
    kRational = 5,
    kUndefined = 7,
    kDirectory = 13,
    kLong8 = 16,
    kDirectory8 = 18
  };

  // Whether its values are the offsets of other directories.
  bool IsLink() const;
  // 0 unless it has so many values, and they are unsigned integers or fractions.
  double Number(size_t index = 0) const;
  uint64_t Integer(size_t index = 0) const;

  uint16_t id = 0, type = 0;
  uint64_t count = 0;
  // In the file's byte order. Empty if the type is unknown or the value lies outside the file.
  std::string_view value{};
  bool big_endian = false;
  // The tag's whole entry in its directory.
  std::string_view entry{};
  // For AddTags: the directory that a link points to.
  std::vector<Tag> children{};
};

struct Directory {
  // Null if there is none.
  const Tag* Find(uint16_t id) const;
  // The tag's first value.
  uint64_t Integer(uint16_t id, uint64_t fallback = 0) const;

  std::vector<Tag> tags{};
  uint64_t next = 0;
  // The directory itself, which ends with the offset of the next.
  std::string_view bytes{};
};

class TiffStructure {
 public:
  static bool Recognize(std::string_view bytes);

  // `bytes` must outlive all that is read from them.
  explicit TiffStructure(std::string_view bytes);

  bool big_endian() const { return big_endian_; }
  // Of an offset: 4 bytes, or 8 in a BigTIFF.
  size_t word_size() const { return word_size_; }
  uint64_t first() const { return Word(bytes_, word_size_); }

  // Has no tags if there is no directory at `offset`.
  Directory Read(uint64_t offset) const;

 private:
  uint64_t Word(std::string_view bytes, size_t offset) const;

  std::string_view bytes_;
  bool big_endian_;
  size_t word_size_;
};

// Adds tags to the first pages of a finished file, in place of any with the same numbers. Their
// values must be in the file's byte order.
absl::Status AddTags(const Path& path, const std::vector<std::vector<Tag>>& pages);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_TIFF_DIRECTORY_H_
