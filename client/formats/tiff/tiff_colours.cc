#include "client/formats/tiff/tiff_colours.h"

#include <tiff.h>

#include <algorithm>
#include <cmath>

#include "client/formats/common/missing.h"
#include "client/formats/common/samples.h"

namespace hdfilter::formats {
namespace {

// Replaces each pixel by `channels` samples of `type`, which `convert` makes from the old ones.
template <class Convert>
absl::Status ConvertPixels(DataType type, int64_t channels, const ReadOptions& options,
                           Array& array, Convert convert) {
  Dims dims = array.layout().dims;
  std::vector<double> from(std::exchange(dims.back(), channels)),
      to(std::max<int64_t>(channels, 4));
  ASSIGN_OR_RETURN(Array result, NewArray(type, dims, Order::kRowMajor, options));
  Image& image = array.image;
  for (int64_t i = 0, pixels = Product(dims) / channels; i < pixels; ++i) {
    for (int64_t c = 0; c < std::ssize(from); ++c)
      from[c] = SampleAt(image.samples.get(), image.info.type, i * std::ssize(from) + c);
    convert(from, to);
    for (int64_t c = 0; c < channels; ++c)
      SetSample(result.image.samples.get(), type, i * channels + c, to[c]);
  }
  image.samples = std::move(result.image.samples);
  image.info.type = type;
  array.strides = result.strides;
  array.layout().dims = dims;
  return absl::OkStatus();
}

// Averaging indices would make up colours, so they are replaced by those that they stand for.
absl::Status ExpandPalette(const Tag& map, double top, const ReadOptions& options, Array& array) {
  const size_t entries = map.count / 3;
  std::vector<uint16_t> table(3 * entries);
  for (size_t i = 0; i < table.size(); ++i) table[i] = map.Integer(i);
  // Some writers fill only the low byte of each entry.
  const int shift = std::ranges::max(table) > 255 ? 8 : 0;
  const bool grey = std::equal(table.begin() + entries, table.end(), table.begin());
  const std::optional<double> transparent = std::exchange(array.image.info.nodata, std::nullopt);
  const bool has_alpha = array.layout().dims.back() > 1;
  const int channels = transparent || has_alpha ? 4 : (grey ? 1 : 3);
  if (channels == 4) array.image.info.alpha_channel = 3;
  array.image.warnings.emplace_back("its palette is expanded to colours");
  return ConvertPixels(DataType::kUint8, channels, options, array, [&](const auto& from, auto& to) {
    const auto index = static_cast<size_t>(std::clamp<double>(from[0], 0, entries - 1));
    for (int c = 0; c < 3; ++c) to[c] = table[c * entries + index] >> shift;
    to[3] = from[0] == transparent ? 0 : (has_alpha ? from[1] * 255 / top : 255);
  });
}

// CIE's L*, a* and b* under D50 light, as sRGB from 0 to 1.
std::array<double, 3> LabToRgb(double lightness, double a, double b) {
  // From X, Y and Z, each as a share of white's, with Bradford's adaptation to D65.
  constexpr double kToLinear[3][3] = {
      {3.0217, -1.6169, -0.4048}, {-0.9437, 1.9161, 0.0276}, {0.0694, -0.2290, 1.1596}};
  const auto share = [](double f) {
    return f > 6.0 / 29 ? f * f * f : 108.0 / 841 * (f - 4.0 / 29);
  };
  const double middle = (lightness + 16) / 116;
  const double x = share(middle + a / 500), y = share(middle), z = share(middle - b / 200);
  std::array<double, 3> rgb{};
  for (int c = 0; c < 3; ++c) {
    const double linear =
        std::clamp(kToLinear[c][0] * x + kToLinear[c][1] * y + kToLinear[c][2] * z, 0.0, 1.0);
    rgb[c] = linear <= 0.0031308 ? 12.92 * linear : 1.055 * std::pow(linear, 1 / 2.4) - 0.055;
  }
  return rgb;
}

// Replaces the first four samples, which are inks, or three, which are Lab, by RGB.
absl::Status ConvertToRgb(uint64_t photometric, double top, const ReadOptions& options,
                          Array& array) {
  Image& image = array.image;
  const bool inks = photometric == PHOTOMETRIC_SEPARATED,
             whole = Stored(image.info.type).kind != 'f';
  const int colours = inks ? 4 : 3;
  const double full = FullScale(image.info.type);
  const auto chroma = [&](double v) {
    if (!whole) return v;
    const double scaled = v * 256 / (top + 1);
    return photometric == PHOTOMETRIC_ICCLAB ? scaled - 128 : scaled - (scaled >= 128 ? 256 : 0);
  };
  image.warnings.push_back(
      inks ? absl::StrCat(
                 "it is converted from CMYK to RGB",
                 image.metadata.icc_profile.empty() ? "" : ", and its colour profile is lost")
           : "it is converted from Lab to sRGB, which lacks the most vivid colours");
  image.metadata.icc_profile.clear();
  if (image.info.alpha_channel) *image.info.alpha_channel -= colours - 3;
  return ConvertPixels(image.info.type, array.layout().dims.back() - colours + 3, options, array,
                       [&](const auto& from, auto& to) {
                         std::array<double, 3> rgb{};
                         if (inks) {
                           for (int c = 0; c < 3; ++c)
                             rgb[c] = (1 - from[c] / top) * (1 - from[3] / top);
                         } else {
                           rgb = LabToRgb(whole ? 100 * from[0] / top : from[0], chroma(from[1]),
                                          chroma(from[2]));
                         }
                         for (int c = 0; c < 3; ++c) to[c] = rgb[c] * full;
                         for (size_t c = colours; c < from.size(); ++c)
                           to[c - colours + 3] = from[c] * full / top;
                       });
}

// Averaging premultiplied colours under an alpha that stays as it is would give soft edges a
// fringe. Returns false, and changes nothing, if the samples cannot be premultiplied ones.
bool Unpremultiply(Array& array) {
  const DataType type = array.image.info.type;
  std::byte* samples = array.image.samples.get();
  const int64_t channels = array.layout().dims.back(), count = Product(array.layout().dims);
  const auto alpha = [&](int64_t i) {
    return SampleAt(samples, type, i - i % channels + channels - 1);
  };
  for (int64_t i = 0; i < count && Stored(type).kind != 'f'; ++i) {
    if (SampleAt(samples, type, i) > alpha(i) + 1) return false;
  }
  for (int64_t i = 0; i < count; ++i) {
    if (i % channels == channels - 1 || !(alpha(i) > 0)) continue;
    SetSample(samples, type, i, SampleAt(samples, type, i) * FullScale(type) / alpha(i));
  }
  return true;
}

// Returns whether the colours are said to be premultiplied.
bool FindAlpha(const Page& page, Array& array) {
  const Tag* extras = page.directory.Find(TIFFTAG_EXTRASAMPLES);
  const int64_t channels = array.layout().dims.back();
  if (extras == nullptr || channels != page.shape.samples || extras->count >= channels)
    return false;
  for (uint64_t i = 0; i < extras->count; ++i) {
    const uint64_t kind = extras->Integer(i);
    if (kind != EXTRASAMPLE_ASSOCALPHA && kind != EXTRASAMPLE_UNASSALPHA) continue;
    array.image.info.alpha_channel = channels - extras->count + i;
    return kind == EXTRASAMPLE_ASSOCALPHA && i + 1 == extras->count;
  }
  return false;
}

}  // namespace

bool IsCmykOrLab(const Page& page) {
  const uint64_t photometric = page.directory.Integer(TIFFTAG_PHOTOMETRIC);
  if (photometric == PHOTOMETRIC_CIELAB || photometric == PHOTOMETRIC_ICCLAB)
    return page.shape.samples >= 3;
  return photometric == PHOTOMETRIC_SEPARATED && page.shape.samples >= 4 &&
         page.directory.Integer(TIFFTAG_INKSET, INKSET_CMYK) == INKSET_CMYK;
}

absl::StatusOr<TiffColours> ReadColours(const Page& page, bool keep_indices,
                                        const ReadOptions& options, Array& array) {
  Image& image = array.image;
  const uint64_t photometric = page.directory.Integer(TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK);
  const int bits = page.shape.bits;
  const bool natural = Stored(image.info.type).kind == 'u';
  const double full = FullScale(image.info.type),
               top = natural ? std::min(std::exp2(bits) - 1, full) : full;
  const bool associated = FindAlpha(page, array);
  const Tag* map = page.directory.Find(TIFFTAG_COLORMAP);
  TiffColours colours{.converted = true};
  if (photometric == PHOTOMETRIC_PALETTE && map != nullptr && map->value.size() >= 6 &&
      !keep_indices && array.layout().dims.back() <= 2) {
    RETURN_IF_ERROR(ExpandPalette(*map, top, options, array));
    colours.used_tags = {TIFFTAG_COLORMAP};
  } else if (IsCmykOrLab(page)) {
    RETURN_IF_ERROR(ConvertToRgb(photometric, top, options, array));
    colours.used_tags = {TIFFTAG_INKSET,   TIFFTAG_INKNAMES,   TIFFTAG_NUMBEROFINKS,
                         TIFFTAG_DOTRANGE, TIFFTAG_WHITEPOINT, TIFFTAG_ICCPROFILE};
  } else if (bits == 1 && array.layout().dims.back() == 1) {
    const double black = photometric == PHOTOMETRIC_MINISWHITE ? 1 : 0;
    if (image.info.nodata) image.info.nodata = *image.info.nodata == black ? 0 : 255;
    RETURN_IF_ERROR(
        ConvertPixels(DataType::kUint8, 1, options, array,
                      [&](const auto& from, auto& to) { to[0] = from[0] == black ? 0 : 255; }));
  } else {
    colours = {.zero_is_white = photometric == PHOTOMETRIC_MINISWHITE};
    if (natural && (colours.zero_is_white || top != full)) {
      image.metadata.levels = {image.info.type, colours.zero_is_white ? top : 0,
                               colours.zero_is_white ? 0 : top};
    } else if (colours.zero_is_white) {
      NoteCarried("tag that shows 0 as white", image.metadata);
    }
    if (photometric > PHOTOMETRIC_PALETTE && photometric != PHOTOMETRIC_YCBCR) {
      image.warnings.push_back(
          absl::StrCat("its colour space (photometric interpretation ", photometric,
                       ") is not understood, so an output may not look the same"));
    }
  }
  if (colours.converted) image.metadata.rgb = array.layout().dims.back() >= 3;
  if (!image.info.alpha_channel || options.filter_alpha) return colours;
  if (associated && !image.metadata.levels) {
    colours.premultiplied = Unpremultiply(array);
    if (!colours.premultiplied)
      image.warnings.emplace_back(
          "its colours exceed its alpha, so they are not taken to be premultiplied as its tags "
          "say");
  }
  if (!colours.premultiplied && AlphaLooksLikeData(array)) {
    image.warnings.push_back(absl::StrCat("channel ", *image.info.alpha_channel,
                                          " is tagged as alpha and is not filtered: if it is a "
                                          "band such as infrared, give --filter-alpha"));
  }
  return colours;
}

void Premultiply(const TensorInfo& info, std::byte* samples) {
  for (int64_t end = info.pixels() * info.channels; end > 0; end -= info.channels) {
    const double alpha = SampleAt(samples, info.type, end - 1) / FullScale(info.type);
    for (int64_t i = end - info.channels; i < end - 1 && alpha > 0; ++i)
      SetSample(samples, info.type, i, SampleAt(samples, info.type, i) * alpha);
  }
}

}  // namespace hdfilter::formats
