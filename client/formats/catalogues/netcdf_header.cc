#include "client/formats/catalogues/netcdf_header.h"

#include <netcdf.h>

#include <algorithm>
#include <vector>

#include "client/formats/common/bytes.h"

namespace hdfilter::formats {
namespace {

// By the number of the type.
constexpr std::array<uint64_t, 12> kTypeSizes = {0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8};

class HeaderCheck {
 public:
  explicit HeaderCheck(std::string_view bytes)
      : bytes_(bytes), rest_(Slice(bytes, 4)), wide_(bytes[3] == 5) {}

  bool Passes() {
    const uint64_t records = Count();
    std::vector<uint64_t> extents;
    for (uint64_t left = ListSize(); left > 0 && SkipName(); --left) extents.push_back(Count());
    SkipAttributes();
    // Where the samples of each variable end, in the first record if they have records.
    double fixed_end = 0, record_end = 0, record_size = 0;
    for (uint64_t left = ListSize(); left > 0 && SkipName(); --left) {
      double size = 1;
      bool in_records = false;
      const uint64_t rank = Count();
      good_ &= rank <= NC_MAX_VAR_DIMS;
      for (uint64_t i = 0; i < rank && good_; ++i) {
        const uint64_t id = Count();
        good_ &= id < extents.size();
        if (good_ && extents[id] == 0) in_records = true;
        if (good_ && extents[id] != 0) size *= static_cast<double>(extents[id]);
      }
      SkipAttributes();
      size *= static_cast<double>(TypeSize());
      Count();
      double& end = in_records ? record_end : fixed_end;
      end = std::max(end, static_cast<double>(Number(bytes_[3] != 1)) + size);
      if (in_records) record_size += size;
    }
    const double end = std::max(
        fixed_end, records > 0 ? record_end + static_cast<double>(records - 1) * record_size : 0);
    return good_ && end <= static_cast<double>(bytes_.size());
  }

 private:
  void Skip(uint64_t size) {
    good_ &= size <= rest_.size();
    rest_ = Slice(rest_, good_ ? (size + 3) / 4 * 4 : rest_.size());
  }

  uint64_t Number(bool wide) {
    const uint64_t number = wide ? Load<uint64_t>(rest_, 0, true) : Load<uint32_t>(rest_, 0, true);
    Skip(wide ? 8 : 4);
    return number;
  }

  uint64_t Count() { return Number(wide_); }

  uint64_t ListSize() {
    Skip(4);
    return Count();
  }

  bool SkipName() {
    const uint64_t size = Count();
    good_ &= size > 0 && size <= NC_MAX_NAME;
    Skip(size);
    return good_;
  }

  uint64_t TypeSize() {
    const uint64_t type = Number(false);
    good_ &= type > 0 && type < kTypeSizes.size();
    return good_ ? kTypeSizes[type] : 1;
  }

  void SkipAttributes() {
    for (uint64_t left = ListSize(); left > 0 && SkipName(); --left) {
      const uint64_t size = TypeSize();
      Skip(size * std::min<uint64_t>(Count(), bytes_.size()));
    }
  }

  std::string_view bytes_, rest_;
  bool wide_;
  bool good_ = true;
};

}  // namespace

bool IsSoundClassicNetcdf(std::string_view bytes) {
  return bytes.size() > 4 && HeaderCheck(bytes).Passes();
}

}  // namespace hdfilter::formats
