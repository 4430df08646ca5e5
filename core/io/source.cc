#include "core/io/source.h"

#include <hwy/cache_control.h>

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/base/block.h"
#include "core/base/samples.h"
#include "core/kernels/rgb.h"

namespace hdfilter::internal {

Source::Source(TensorView tensor, ChannelScan scan, std::vector<double> units, Border border,
               std::vector<double> reaches)
    : tensor_(std::move(tensor)),
      scan_(std::move(scan)),
      units_(std::move(units)),
      reaches_(std::move(reaches)),
      border_(border),
      stored_shape_(ToVec3(tensor_.info.shape, 1)),
      shape_(stored_shape_) {
  for (double& unit : units_) unit = std::max(unit, 1e-300);
  for (int64_t plane = 0; plane < std::ssize(reaches_); ++plane) {
    if (std::isfinite(reaches_[plane])) limited_.push_back(plane);
  }
  decoding_ = MakeDecoding({});
}

Decoding Source::MakeDecoding(const Centres& centres) const {
  Decoding decoding = {.type = tensor_.info.type,
                       .nodata = StoredNodata(tensor_.info),
                       .may_be_missing = scan_.has_holes};
  std::vector<double> centre(tensor_.info.channels);
  std::vector<double> scale(tensor_.info.channels);
  bool is_short = SizeOf(decoding.type) <= 2 || decoding.type == DataType::kFloat32;
  const double least_unit = IsFloat(decoding.type) ? 1e-30 : 0x1p16 / kLargestValue;
  for (int64_t plane = 0; plane < planes(); ++plane) {
    const Channel& channel = scan_.active[plane];
    centre[channel.index] = centres.empty() ? channel.centre : centres[plane];
    scale[channel.index] = 1 / units_[plane];
    is_short &=
        units_[plane] > least_unit && units_[plane] < 1e30 && channel.max - channel.min < 1e38;
  }
  if (is_short) {
    decoding.short_centre = Repeat<float>(centre);
    decoding.short_scale = Repeat<float>(scale);
  } else {
    decoding.centre = Repeat<double>(centre);
    decoding.scale = Repeat<double>(scale);
  }
  return decoding;
}

Centres Source::CentresOf(const Box& box) const {
  Centres centres;
  if (!has_far_samples()) return centres;
  for (const Channel& channel : scan_.active) centres.push_back(channel.centre);
  Box stored;
  for (const int axis : {kZ, kY, kX}) {
    stored[axis] = {Nearest(box[axis].begin, shape_[axis], stored_shape_[axis]),
                    Nearest(box[axis].end - 1, shape_[axis], stored_shape_[axis]) + 1};
  }
  for (const int64_t plane : limited_) {
    const std::vector<double> drawn = DrawSamples(tensor_, scan_.active[plane].index, stored);
    if (!drawn.empty()) centres[plane] = drawn[drawn.size() / 2];
  }
  return centres;
}

bool Source::Resolves(const Centres& centres, const Vec3& pixel) const {
  return VisitType(tensor_.info.type, [&](auto zero) {
    const int64_t index = Ravel(Nearest(pixel, shape_, stored_shape_), stored_shape_);
    const auto* samples = Samples<decltype(zero)>(tensor_) + index * tensor_.info.channels;
    return std::ranges::none_of(limited_, [&](int64_t plane) {
      const Channel& channel = scan_.active[plane];
      const double centre = centres.empty() ? channel.centre : centres[plane];
      return std::abs(samples[channel.index] - centre) > reaches_[plane];
    });
  });
}

void Source::Read(const Layout& layout, float* out, int64_t plane_stride, float* holes,
                  Monitor& monitor, const Centres& centres) const {
  const Decoding recentred = centres.empty() ? Decoding{} : MakeDecoding(centres);
  const Decoding& decoding = centres.empty() ? decoding_ : recentred;
  const int64_t channels = tensor_.info.channels;
  const int64_t run = RunPixels(channels);
  const Range columns = layout.box[kX];
  // Other borders repeat pixels that the box holds anyway.
  const Range read = border_ == Border::kWrap ? columns : columns.Within({0, shape_[kX]});
  std::vector<std::byte> enlarged;
  std::vector<float> decoded(run * channels);
  std::vector<float*> by_channel(channels);
  std::vector<float*> written;
  for (int64_t plane = 0; plane < planes(); ++plane) {
    written.push_back(out + plane * plane_stride);
    by_channel[scan_.active[plane].index] = written.back();
  }
  if (scan_.has_holes) written.push_back(holes);
  std::vector<std::array<int64_t, 2>> beyond;
  for (const Range side : {Range{columns.begin, read.begin}, Range{read.end, columns.end}}) {
    for (int64_t x = side.begin; x < side.end; ++x)
      beyond.push_back({x, Extend(x, shape_[kX], border_)});
  }

  ForEachRow(layout.box, [&](const Vec3& start) {
    if (start[kY] % 32 == 0) monitor.Poll();
    const int64_t z = Extend(start[kZ], shape_[kZ], border_);
    const int64_t y = Extend(start[kY], shape_[kY], border_);
    Prefetch({z, y + kRowsAhead, std::max<int64_t>(read.begin, 0)}, read.size());
    // Where x = 0 would be.
    const int64_t origin = layout.Offset(start) - columns.begin;
    for (int64_t x = read.begin, count = 0; x < read.end; x += count) {
      const int64_t column = Extend(x, shape_[kX], border_);
      count = std::min(read.end - x, shape_[kX] - column);
      if (is_rgb() && decoding.centre.empty() && count >= kLanes) {
        DecodeRgb(decoding, Pixels({z, y, column}, count, enlarged), count, by_channel, origin + x);
        continue;
      }
      count = std::min(count, run);
      const std::byte* pixels = Pixels({z, y, column}, count, enlarged);
      const bool direct = channels == 1 && planes() == 1;
      Decode(decoding, pixels, count * channels, direct ? out + origin + x : decoded.data());
      if (!direct) Deinterleave(decoded.data(), by_channel, origin + x, count);
      if (scan_.has_holes) MarkTransparent(pixels, count, holes + origin + x);
    }
    for (int64_t plane = 0; scan_.has_holes && plane < planes(); ++plane) {
      ExtractHoles(written[plane] + origin + read.begin, read.size(), holes + origin + read.begin);
    }
    for (float* plane : written) {
      for (const auto [x, mirrored] : beyond) plane[origin + x] = plane[origin + mirrored];
    }
  });
}

void Prefetch(const std::byte* row, int64_t bytes) {
  // By then it has noticed.
  constexpr int64_t kMostBytes = 2048;
  constexpr int64_t kLineBytes = 64;
  for (int64_t i = 0; i < std::min(bytes, kMostBytes); i += kLineBytes) hwy::Prefetch(row + i);
}

void Source::Prefetch(const Vec3& start, int64_t count) const {
  if (shape_ != stored_shape_ || start[kY] >= shape_[kY]) return;
  const int64_t pixel_bytes = tensor_.info.channels * SizeOf(tensor_.info.type);
  internal::Prefetch(tensor_.bytes.data() + Ravel(start, shape_) * pixel_bytes,
                     std::min(count, shape_[kX] - start[kX]) * pixel_bytes);
}

const std::byte* Source::Pixels(const Vec3& start, int64_t count,
                                std::vector<std::byte>& buffer) const {
  const int64_t channels = tensor_.info.channels;
  const int64_t pixel_bytes = channels * SizeOf(tensor_.info.type);
  const Vec3 stored = Nearest(start, shape_, stored_shape_);
  const std::byte* first = tensor_.bytes.data() + Ravel(stored, stored_shape_) * pixel_bytes;
  if (shape_[kX] == stored_shape_[kX]) return first;
  buffer.resize(count * pixel_bytes);
  VisitType(tensor_.info.type, [&](auto zero) {
    const auto* from = reinterpret_cast<const decltype(zero)*>(first);
    auto* to = reinterpret_cast<decltype(zero)*>(buffer.data());
    // What the division in Nearest leaves, from pixel to pixel.
    const int64_t divisor = 2 * shape_[kX];
    const int64_t step = 2 * stored_shape_[kX];
    for (int64_t c = 0; c < channels; ++c) {
      int64_t remainder = (2 * start[kX] + 1) * stored_shape_[kX] % divisor;
      for (int64_t x = 0, source = c; x < count; ++x) {
        to[x * channels + c] = from[source];
        const bool next = (remainder += step) >= divisor;
        remainder -= next ? divisor : 0;
        source += next ? channels : 0;
      }
    }
  });
  return buffer.data();
}

void Source::MarkTransparent(const std::byte* pixels, int64_t count, float* holes) const {
  const TensorInfo& info = tensor_.info;
  if (!info.alpha_channel) return;
  VisitType(info.type, [&](auto zero) {
    const auto* alpha = reinterpret_cast<const decltype(zero)*>(pixels) + *info.alpha_channel;
    for (int64_t x = 0; x < count; ++x) {
      if (alpha[x * info.channels] == 0) holes[x] = kMissing;
    }
  });
}

}  // namespace hdfilter::internal
