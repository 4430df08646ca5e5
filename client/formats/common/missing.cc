#include "client/formats/common/missing.h"

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/parts.h"
#include "client/formats/common/samples.h"

namespace hdfilter::formats {
namespace {

template <class T>
void MatchFloats(double tolerance, std::span<T> samples, double& nodata) {
  const auto near = [nodata, reach = tolerance * std::abs(nodata)](T sample) {
    return std::abs(sample - nodata) <= reach;
  };
  const auto first = std::ranges::find_if(samples, near);
  if (first == samples.end()) return;
  const T stated = static_cast<T>(
      std::clamp<double>(nodata, std::numeric_limits<T>::lowest(), std::numeric_limits<T>::max()));
  const T value = std::ranges::find(samples, stated) != samples.end() ? stated : *first;
  std::ranges::replace_if(samples, near, value);
  if (value != static_cast<T>(nodata)) nodata = value;
}

}  // namespace

void MatchNodata(bool as_gdal, Image& image) {
  // Nothing this large is a measurement, so six digits, as %g prints, are enough to tell it.
  constexpr double kHuge = 1e30, kSixDigits = 1e-5, kGdalTolerance = 4 * FLT_EPSILON;
  TensorInfo& info = image.info;
  if (!std::isnormal(info.nodata.value_or(0))) return;
  const bool huge = std::abs(*info.nodata) >= kHuge;
  if (!huge && !as_gdal) return;
  VisitType(info.type, [&]<class T>(T) {
    if constexpr (std::is_floating_point_v<T>) {
      MatchFloats(huge ? kSixDigits : kGdalTolerance,
                  std::span(reinterpret_cast<T*>(image.samples.get()), info.bytes() / sizeof(T)),
                  *info.nodata);
    }
  });
}

bool NamesFlags(const std::string& name) {
  // The words that Landsat, Sentinel-2, HLS, MODIS and Planet use.
  static const std::set<std::string> kWords = {"qa",  "bqa",  "qa10", "qa20",  "qa60",
                                               "qc",  "scl",  "msk",  "fmask", "cfmask",
                                               "udm", "udm2", "flags"};
  const std::vector<std::string> words =
      absl::StrSplit(absl::AsciiStrToLower(name), absl::ByAnyChar("_-. "));
  return std::ranges::any_of(words, [](const std::string& word) { return kWords.contains(word); });
}

void PassFlagBands(Image& image) {
  const std::vector<Band>& bands = image.metadata.bands;
  const auto holds_flags = [](const Band& band) {
    return NamesFlags(band.name) || band.items.contains("flag_meanings");
  };
  if (std::ssize(bands) != image.info.channels || std::ranges::all_of(bands, holds_flags)) return;
  std::vector<int>& passed = image.info.pass_through_channels;
  std::vector<std::string> names;
  for (int c = 0; c < std::ssize(bands); ++c) {
    if (!holds_flags(bands[c]) || std::ranges::count(passed, c) > 0) continue;
    passed.push_back(c);
    names.push_back(bands[c].name);
  }
  if (!names.empty())
    image.warnings.push_back("quality flags are copied, not filtered: " + ListParts("band", names));
}

bool AlphaLooksLikeData(const Array& picture) {
  // A few layers of constant opacity have fewer values than this.
  constexpr size_t kManyValues = 8;
  const Image& image = picture.image;
  const Dims& dims = image.metadata.layout.dims;
  const double opaque = FullScale(image.info.type);
  int64_t balance = 0;
  std::set<double> values;
  for (int64_t i = *image.info.alpha_channel, end = Product(dims); i < end; i += dims.back()) {
    const double alpha = SampleAt(image.samples.get(), image.info.type, i);
    if (alpha == 0 || std::isnan(alpha)) continue;
    balance += alpha == opaque ? -1 : 1;
    if (values.size() < kManyValues) values.insert(alpha);
  }
  return balance > 0 && values.size() == kManyValues;
}

}  // namespace hdfilter::formats
