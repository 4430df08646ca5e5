#include "core/io/sink.h"

#include <cmath>
#include <limits>
#include <utility>
#include <vector>

#include "core/base/samples.h"
#include "core/kernels/matrix.h"
#include "core/kernels/rgb.h"

namespace hdfilter::internal {
namespace {

// The T next to `nodata` on the side of `toward`, or on the other if the type ends there.
template <class T>
T Beside(T nodata, double toward) {
  constexpr T kLowest = std::numeric_limits<T>::lowest();
  constexpr T kMax = std::numeric_limits<T>::max();
  const bool up = nodata == kLowest || (toward > nodata && nodata != kMax);
  if constexpr (std::is_floating_point_v<T>) {
    return std::nextafter(nodata, up ? kMax : kLowest);
  } else {
    return static_cast<T>(up ? nodata + 1 : nodata - 1);
  }
}

bool HasNan(const float* row, int64_t count) {
  int32_t found = 0;
  for (int64_t x = 0; x < count; ++x) found += std::isnan(row[x]) ? 1 : 0;
  return found > 0;
}

}  // namespace

void Changes::Paste(const Changes& part) {
  ForEachSlice(part.layout.box, [&](const Box& rows) {
    const Vec3 corner = Absolute(rows, {});
    for (int64_t c = 0; c < planes.count(); ++c) {
      CopyRows({part.planes[c] + part.layout.Offset(corner), part.layout.row_stride},
               rows[kY].size(), rows[kX].size(),
               {planes[c] + layout.Offset(corner), layout.row_stride});
    }
  });
}

Sink::Sink(const Source& input, const Box& region, const TensorInfo& output,
           std::span<std::byte> bytes, bool clamp)
    : input_(input),
      region_(region),
      bytes_(bytes),
      pixel_bytes_(output.channels * SizeOf(output.type)),
      nodata_(StoredNodata(output)),
      encoding_{.input_type = input.tensor().info.type, .output_type = output.type} {
  std::vector<double> unit(output.channels);
  const auto [lowest, highest] = VisitType(output.type, [](auto zero) {
    using Limits = std::numeric_limits<decltype(zero)>;
    return std::pair<double, double>(Limits::lowest(), Limits::max());
  });
  std::vector<double> min(output.channels, lowest);
  std::vector<double> max(output.channels, highest);
  for (int64_t plane = 0; plane < input.planes(); ++plane) {
    const Channel& channel = input.scan().active[plane];
    unit[channel.index] = input.units()[plane];
    if (!clamp) continue;
    min[channel.index] = channel.min;
    max[channel.index] = channel.max;
  }
  const bool keeps_short_type = output.type == encoding_.input_type && SizeOf(output.type) <= 2;
  if (keeps_short_type && !nodata_ && std::ranges::max(unit) < 1e30) {
    encoding_.narrow = {Repeat<float>(unit), Repeat<float>(min), Repeat<float>(max)};
  } else {
    encoding_.wide = {Repeat<double>(unit), Repeat<double>(min), Repeat<double>(max)};
  }
}

std::byte* Sink::Place(const Vec3& at) const {
  const Layout layout = {region_, region_[kX].size(), region_[kY].size() * region_[kX].size()};
  return bytes_.data() + layout.Offset(at) * pixel_bytes_;
}

void Sink::Write(const Changes& changes) const {
  if (!changes.fills || !keeps_unfilled_) Add(changes);
  if (changes.fills) Fill(changes);
}

void Sink::Add(const Changes& changes) const {
  const int64_t channels = input_.tensor().info.channels;
  const int64_t run = RunPixels(channels);
  std::vector<std::byte> enlarged;
  std::vector<const float*> by_channel(channels);
  for (int64_t plane = 0; plane < input_.planes() && !changes.fills; ++plane) {
    by_channel[input_.scan().active[plane].index] = changes.planes[plane];
  }
  std::vector<float> interleaved(run * channels);
  std::vector<double> exact(run * channels);

  const int64_t width = changes.layout.box[kX].size();
  ForEachRow(changes.layout.box, [&](const Vec3& start) {
    if (start[kY] + kRowsAhead < changes.layout.box[kY].end) {
      Prefetch(Place({start[kZ], start[kY] + kRowsAhead, start[kX]}), width * pixel_bytes_);
    }
    if (changes.fills && input_.planes() == channels &&
        !HasNan(changes.planes[0] + changes.layout.Offset(start), width)) {
      return;  // Fill writes all of this row.
    }
    if (input_.is_rgb() && encoding_.narrow && !changes.fills && width >= kLanes) {
      return EncodeRgb(*encoding_.narrow, input_.Pixels(start, width, enlarged), width, by_channel,
                       changes.layout.Offset(start), Place(start));
    }
    for (int64_t x = 0; x < width; x += run) {
      const int64_t count = std::min(run, width - x);
      const Vec3 first = {start[kZ], start[kY], start[kX] + x};
      const std::byte* from = input_.Pixels(first, count, enlarged);
      std::byte* to = Place(first);
      const int64_t at = changes.layout.Offset(start) + x;
      const bool direct = channels == 1 && by_channel[0] != nullptr;
      if (!direct) Interleave(by_channel, at, count, interleaved.data());
      Encode(encoding_, from, direct ? by_channel[0] + at : interleaved.data(), count * channels,
             exact.data(), to);
      if (nodata_) AvoidNodata(from, exact.data(), count * channels, to);
    }
  });
}

void Sink::Fill(const Changes& results) const {
  const int64_t channels = input_.tensor().info.channels;
  const int64_t width = results.layout.box[kX].size();
  VisitType(encoding_.output_type, [&](auto zero) {
    using T = decltype(zero);
    const IsMissing<T> is_nodata(nodata_);
    ForEachRow(results.layout.box, [&](const Vec3& start) {
      const int64_t offset = results.layout.Offset(start);
      const float* first = results.planes[0] + offset;
      for (int64_t plane = 0; plane < input_.planes(); ++plane) {
        const Channel& channel = input_.scan().active[plane];
        const Filling filling = {.type = encoding_.output_type,
                                 .stride = channels,
                                 .centre = channel.centre,
                                 .unit = input_.units()[plane],
                                 .min = channel.min,
                                 .max = channel.max};
        const float* row = results.planes[plane] + offset;
        T* out = reinterpret_cast<T*>(Place(start)) + channel.index;
        EncodeResults(filling, row, first, width, reinterpret_cast<std::byte*>(out));
        for (int64_t x = 0; nodata_ && x < width; ++x) {
          T& sample = out[x * channels];
          if (!is_nodata(sample) || std::isnan(first[x])) continue;
          sample = Beside(sample, filling.centre + row[x] * filling.unit);
        }
      }
    });
  });
}

void Sink::AvoidNodata(const std::byte* samples, const double* exact, int64_t count,
                       std::byte* out) const {
  const IsMissing<double> is_missing(StoredNodata(input_.tensor().info));
  const auto original = [&](int64_t i) {
    return VisitType(encoding_.input_type, [&](auto zero) {
      return static_cast<double>(reinterpret_cast<const decltype(zero)*>(samples)[i]);
    });
  };
  VisitType(encoding_.output_type, [&](auto zero) {
    using T = decltype(zero);
    T* results = reinterpret_cast<T*>(out);
    const T nodata = static_cast<T>(*nodata_);
    for (int64_t i = 0; i < count; ++i) {
      if (std::is_integral_v<T> && !std::isfinite(exact[i])) {
        results[i] = nodata;
      } else if (results[i] == nodata && !is_missing(original(i))) {
        results[i] = Beside(nodata, exact[i] != nodata ? exact[i] : original(i));
      }
    }
  });
}

}  // namespace hdfilter::internal
