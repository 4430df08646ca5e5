#include "client/formats/common/coding.h"

#include <half.h>

#include <algorithm>
#include <cmath>

#include "client/formats/common/parts.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

// As VisitType, for the types of files.
template <class Visitor>
auto VisitStored(StoredType type, Visitor visitor) {
  if (type.kind == 'f' && type.size == 2) return visitor(half(0));
  if (type.kind == 'i' && type.size == 8) return visitor(int64_t{});
  if (type.kind == 'u' && type.size == 8) return visitor(uint64_t{});
  return VisitType(*Container(type), visitor);
}

// Reads and sets samples of one type as numbers.
struct Access {
  double (*get)(const std::byte*, int64_t);
  // The value is whole if the type is, and is saturated.
  void (*set)(std::byte*, int64_t, double);
  double lowest, highest;
};

Access AccessTo(StoredType type) {
  return VisitStored(type, []<class T>(T) {
    using Limits = std::numeric_limits<T>;
    const auto get = [](const std::byte* samples, int64_t i) {
      return static_cast<double>(reinterpret_cast<const T*>(samples)[i]);
    };
    const auto set = [](std::byte* samples, int64_t i, double value) {
      // The largest integer of 64 bits is no double.
      const bool top = Limits::is_integer && value >= static_cast<double>(Limits::max());
      reinterpret_cast<T*>(samples)[i] = top ? Limits::max() : static_cast<T>(value);
    };
    const auto highest = static_cast<double>(Limits::max());
    return Access{get, set, Limits::is_integer ? static_cast<double>(Limits::min()) : -highest,
                  highest};
  });
}

double AsStored(StoredType type, double value) {
  return type.kind == 'f' && type.size <= 4 ? static_cast<float>(value) : value;
}

// The missing samples of an array.
struct Holes {
  // The first that has a marker, and the first of all.
  std::optional<double> marked, first;
  bool several_codes = false;
  int64_t outside = 0, valid = 0;
};

Holes FindHoles(const Coding& coding, const std::byte* samples, int64_t count) {
  Holes holes;
  VisitStored(coding.type, [&]<class T>(T) {
    for (const T sample : std::span(reinterpret_cast<const T*>(samples), count)) {
      const auto stored = static_cast<double>(sample);
      if (!coding.IsMissing(stored)) {
        holes.valid += !std::isnan(stored);
        continue;
      }
      if (!holes.first) holes.first = stored;
      holes.several_codes |= stored != *holes.first;
      if (!coding.IsMarker(stored)) {
        ++holes.outside;
      } else if (!holes.marked) {
        holes.marked = stored;
      }
    }
  });
  return holes;
}

// The stored number that stands for every missing sample.
std::optional<double> ChooseNodata(const Coding& coding, const Holes& holes) {
  if (holes.marked) return holes.marked;
  if (!coding.markers.empty()) return coding.markers.front();
  return holes.first && coding.type.kind == 'f' ? NAN : holes.first;
}

absl::Status Unpack(const Coding& coding, int64_t count, Image& image) {
  const DataType type = UnpackedType(coding.type, coding.scale, coding.offset);
  ASSIGN_OR_RETURN(Buffer values, Allocate(count * SizeOf(type)));
  const Access from = AccessTo(coding.type), to = AccessTo(Stored(type));
  for (int64_t i = 0; i < count; ++i) {
    const double stored = from.get(image.samples.get(), i);
    to.set(values.get(), i, coding.IsMissing(stored) ? NAN : stored * coding.scale + coding.offset);
  }
  image.samples = std::move(values);
  image.info.type = type;
  return absl::OkStatus();
}

// The number that a valid sample of this `value` is stored as.
double Quantize(const Coding& coding, const Access& to, bool whole, double value) {
  const double exact = (value - coding.offset) / coding.scale;
  const double low = std::max(coding.low, to.lowest), high = std::min(coding.high, to.highest);
  if (!whole) return std::min(std::max(exact, low), high);
  const double first = std::ceil(low), last = std::floor(high);
  const double nearest = std::min(std::max(std::round(exact), first), last);
  if (!coding.IsMarker(nearest)) return nearest;
  const double toward = exact < nearest ? -1 : 1;
  for (int step = 1; step <= std::ssize(coding.markers) + 1; ++step) {
    for (const double other : {nearest + toward * step, nearest - toward * step}) {
      if (other >= first && other <= last && !coding.IsMarker(other)) return other;
    }
  }
  return nearest;
}

}  // namespace

bool Holds(StoredType type, double value) {
  const Access access = AccessTo(type);
  if (type.kind == 'f') return !std::isfinite(value) || std::isfinite(AsStored(type, value));
  return value >= access.lowest && value <= access.highest && value == std::round(value);
}

DataType UnpackedType(StoredType type, double scale, double offset) {
  // float32 has 24 bits, which leaves three to tell where a value lies between two steps.
  constexpr double kMostSteps = 1 << 21;
  const bool fits =
      type.kind == 'f' ? type.size <= 4 : type.size <= 2 && std::abs(offset / scale) < kMostSteps;
  return fits ? DataType::kFloat32 : DataType::kFloat64;
}

absl::Status ToValues(const ReadOptions& options, Coding& coding, Array& array) {
  Image& image = array.image;
  StoredType& type = coding.type;
  const int64_t count = Product(array.layout().dims);
  if (!std::isnormal(coding.scale) || !std::isfinite(coding.offset))
    return Invalid("its scale (", coding.scale, ") or offset (", coding.offset, ") is not usable");
  if (std::exchange(type.big_endian, false)) SwapBytes(image.samples.get(), count, type.size);
  ASSIGN_OR_RETURN(image.info.type, Container(type));
  if (options.nodata && !coding.scaled()) {
    coding.markers.clear();
    coding.unwritten.reset();
  }
  std::erase_if(coding.markers, [&](double marker) { return !Holds(type, marker); });
  for (double& marker : coding.markers) marker = AsStored(type, marker);
  coding.low = AsStored(type, coding.low);
  coding.high = AsStored(type, coding.high);

  const Holes holes = coding.has_holes() ? FindHoles(coding, image.samples.get(), count) : Holes();
  const bool overruled = options.nodata && !coding.scaled() && Holds(type, *options.nodata);
  const std::optional<double> nodata = overruled ? options.nodata : ChooseNodata(coding, holes);
  const bool merges = holes.several_codes || (holes.first && holes.first != nodata);
  if (holes.several_codes && type.kind != 'f')
    NoteCarried("difference between its codes for missing data", image.metadata);
  if (holes.outside > 0 && holes.valid == 0) {
    image.warnings.push_back(absl::StrCat("no sample is within its valid range of ", coding.low,
                                          " to ", coding.high, ", so all are missing"));
  }
  if (merges || (type.kind == 'f' ? coding.scaled() : type.size == 8)) {
    ASSIGN_OR_RETURN(Buffer copy, Allocate(count * type.size));
    std::memcpy(copy.get(), image.samples.get(), count * type.size);
    coding.originals = std::move(copy);
  }

  if (coding.scaled()) {
    RETURN_IF_ERROR(Unpack(coding, count, image));
  } else {
    const Access access = AccessTo(type);
    for (int64_t i = 0; merges && i < count; ++i) {
      if (coding.IsMissing(access.get(image.samples.get(), i)))
        access.set(image.samples.get(), i, *nodata);
    }
    RETURN_IF_ERROR(Decode(type, array));
    // The marker of 64 bits may not fit the type that the samples were narrowed to.
    if (nodata && Holds(Stored(image.info.type), *nodata)) image.info.nodata = nodata;
  }
  coding.value_type = image.info.type;
  return absl::OkStatus();
}

absl::StatusOr<Buffer> ToStored(const Coding& coding, StoredType type, const TensorInfo& info,
                                Buffer values) {
  const bool same_type = type == coding.type, whole = type.kind != 'f';
  const bool only_nodata = !coding.has_range() && (!whole || !coding.has_holes());
  if (type == Stored(info.type) && !coding.scaled() && !coding.originals && only_nodata)
    return values;
  const int64_t count = info.pixels() * info.channels;
  ASSIGN_OR_RETURN(Buffer samples, Allocate(count * type.size));
  const StoredType read_type = Stored(coding.value_type);
  const Access from = AccessTo(Stored(info.type)), to = AccessTo(type), old = AccessTo(coding.type);
  const double nodata = AsStored(Stored(info.type), info.nodata.value_or(NAN));
  const std::byte* originals = coding.originals.get();
  for (int64_t i = 0; i < count; ++i) {
    const double value = from.get(values.get(), i);
    const bool missing = std::isnan(value) || value == nodata;
    if (originals != nullptr) {
      const double stored = old.get(originals, i);
      const bool still_missing = missing && coding.IsMissing(stored);
      if (same_type && (still_missing ||
                        (!coding.IsMissing(stored) &&
                         AsStored(read_type, stored * coding.scale + coding.offset) == value))) {
        std::memcpy(&samples[i * type.size], originals + i * type.size, type.size);
        continue;
      }
      if (still_missing && stored != coding.unwritten && Holds(type, stored)) {
        to.set(samples.get(), i, stored);
        continue;
      }
    }
    double stored = 0;
    if ((missing && !coding.scaled() && Holds(type, value)) || (!whole && !std::isfinite(value))) {
      stored = value;
    } else if (missing && !coding.markers.empty() && Holds(type, coding.markers.front())) {
      stored = coding.markers.front();
    } else if (!std::isnan(value)) {
      stored = Quantize(coding, to, whole, value);
    }
    to.set(samples.get(), i, stored);
  }
  return samples;
}

}  // namespace hdfilter::formats
