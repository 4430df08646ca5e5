#include "client/formats/common/losses.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::formats {
namespace {

// Whether the band has more to say than its fields, which several formats can hold.
bool HasOwnItems(const Band& band) {
  Items items = band.items;
  for (const char* field : {"wavelength", "wavelength_units", "fwhm", "bbl"}) items.erase(field);
  return !items.empty() || !band.unit.empty();
}

// A sidecar also serves an output that has the input's stem and lies beside it.
std::string LostSidecars(const Path& target, const Metadata& metadata) {
  std::vector<std::string> names;
  for (const Path sidecar : metadata.unread_sidecars) {
    std::error_code error;
    if (!std::filesystem::equivalent(
            sidecar, target.parent_path() / (Stem(target) + sidecar.extension().string()), error)) {
      names.push_back(sidecar.filename());
    }
  }
  return ListParts("sidecar", names);
}

}  // namespace

bool IsNative(const Format& format, const Metadata& metadata) {
  return format.name == (metadata.native_format.empty() ? metadata.format : metadata.native_format);
}

std::vector<std::string> Losses(const Format& format, int keeps, const Path& target,
                                const TensorInfo& info, const Metadata& metadata) {
  const bool foreign = !IsNative(format, metadata);
  std::vector<std::string> lost;
  const auto check = [&](bool present, int keep, const std::string& what) {
    if (present && (keeps & keep) == 0 && !what.empty()) lost.push_back(what);
  };
  const auto any_band = [&](auto has) {
    return foreign && std::ranges::any_of(metadata.bands, has);
  };
  const bool sized =
      std::ranges::any_of(metadata.voxel_size, [](double size) { return size != 1; });
  const Levels levels = metadata.levels.value_or(Levels());
  check(std::isfinite(info.nodata.value_or(NAN)), kKeepsNodata, "nodata value");
  check(metadata.georeference.has_value(), kKeepsGeoreference, "georeferencing");
  check(any_band([](const Band& b) { return !b.name.empty(); }), kKeepsBandNames, "band names");
  check(any_band([](const Band& b) { return b.wavelength.has_value(); }), kKeepsBands,
        "wavelengths");
  check(any_band([](const Band& b) { return b.fwhm.has_value(); }), kKeepsBands, "fwhm");
  check(any_band([](const Band& b) { return b.bad; }), kKeepsBands, "bad band list");
  check(any_band([](const Band& b) { return b.scale != 1 || b.offset != 0; }), kKeepsScale,
        "scale and offset");
  check(any_band(HasOwnItems), 0, "band units or metadata");
  check(foreign && !metadata.items.empty(), kKeepsItems, "metadata items");
  check(!metadata.icc_profile.empty(), kKeepsProfile, "colour profile");
  check(!metadata.exif.empty(), kKeepsExif, "EXIF data");
  check(!metadata.xmp.empty(), kKeepsXmp, "XMP data");
  check(foreign && metadata.dots_per_inch, kKeepsResolution, "resolution");
  check(foreign && sized, kKeepsVoxelSize, "voxel size");
  check(foreign && metadata.affine, kKeepsAffine, "affine (position and orientation)");
  check(foreign && metadata.frame_seconds > 0, kKeepsFrameTime, "time between frames");
  check(metadata.levels && (foreign || levels.type != info.type), kKeepsLevels,
        absl::StrCat("levels (", levels.black, " is black and ", levels.white, " is white)"));
  check(foreign, 0, metadata.native_name);
  lost.insert(lost.end(), metadata.dropped.begin(), metadata.dropped.end());
  check(true, 0, LostSidecars(target, metadata));
  return lost;
}

std::optional<std::pair<double, double>> CommonScale(const TensorInfo& info,
                                                     const Metadata& metadata) {
  if (std::ssize(metadata.bands) != info.channels) return std::nullopt;
  const auto scale_of = [](const Band& band) { return std::pair(band.scale, band.offset); };
  const auto first = scale_of(metadata.bands.front());
  if (std::ranges::count(metadata.bands, first, scale_of) != std::ssize(metadata.bands))
    return std::nullopt;
  return first;
}

}  // namespace hdfilter::formats
