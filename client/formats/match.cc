#include "client/formats/match.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/str_format.h"
#include "client/formats/common/array.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/units.h"
#include "client/formats/maps/crs.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

// Corners that are within this share of the input's pixel count as the same.
constexpr double kSameCorner = 0.1;

using Vector = std::array<double, 3>;

// a + factor * b.
Vector Add(const Vector& a, double factor, const Vector& b) {
  return {a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]};
}
double Dot(const Vector& a, const Vector& b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }
double Length(const Vector& a) { return std::sqrt(Dot(a, a)); }

// The space that an image fills: its first corner, and its sides along x, y and perhaps z.
struct Box {
  // A bit of `which` is set for each side that is followed.
  Vector Corner(unsigned which) const {
    Vector point = origin;
    for (size_t i = 0; i < sides.size(); ++i) point = Add(point, which >> i & 1, sides[i]);
    return point;
  }
  Vector Diagonal() const { return Add(Corner(7), -1, origin); }
  Vector Centre() const { return Add(origin, 0.5, Diagonal()); }

  Vector origin{};
  std::vector<Vector> sides{};
};

// For x, y and z of the turned image: which axis of the old one it is, and whether it is reversed.
struct Turn {
  std::array<size_t, 3> from = {0, 1, 2};
  std::array<bool, 3> reversed{};

  bool operator==(const Turn&) const = default;
};

double Extent(const Image& image, size_t axis) {
  return static_cast<double>(image.info.shape.rbegin()[axis]);
}

bool HasSlices(const Image& image) {
  return image.metadata.layout.axes.find('z') != std::string::npos;
}

// A place describes the axes as the file names them.
bool KeepsOwnAxes(const Image& image) {
  const Layout& layout = image.metadata.layout;
  const auto same = [&](char axis) {
    return layout.declared_axes.empty() ||
           layout.axes.find(axis) == layout.declared_axes.find(axis);
  };
  return image.info.shape.size() >= 2 && same('x') && same('y');
}

// In millimetres.
Box BoxInSubject(const Image& image, size_t axes) {
  const std::array<double, 12>& affine = *image.metadata.affine;
  const double unit = MetresIn(image.metadata.voxel_unit).value_or(1e-3) / 1e-3;
  const auto column = [&](size_t i) {
    return Add({}, unit, {affine[i], affine[4 + i], affine[8 + i]});
  };
  Box box{column(3)};
  for (size_t i = 0; i < axes; ++i) {
    box.origin = Add(box.origin, -0.5, column(i));
    box.sides.push_back(Add({}, Extent(image, i), column(i)));
  }
  return box;
}

std::optional<Box> BoxOnMap(const Image& image) {
  const Metadata& metadata = image.metadata;
  const double columns = Extent(image, 0), rows = Extent(image, 1);
  if (metadata.georeference && metadata.georeference->transform) {
    const std::array<double, 6>& t = *metadata.georeference->transform;
    return Box{{t[0], t[3]}, {{t[1] * columns, t[4] * columns}, {t[2] * rows, t[5] * rows}}};
  }
  const auto& ends = metadata.coordinate_ends;
  if (!ends.contains('x') || !ends.contains('y')) return std::nullopt;
  const auto [x, last_x] = ends.at('x');
  const auto [y, last_y] = ends.at('y');
  const double across = (last_x - x) / (columns - 1), down = (last_y - y) / (rows - 1);
  return Box{{x - across / 2, y - down / 2}, {{across * columns}, {0, down * rows}}};
}

std::string CrsOf(const Image& image) {
  return image.metadata.georeference ? image.metadata.georeference->crs_wkt : "";
}

// Puts the other's box into the input's coordinates. Returns false if it has no place in them.
bool ShareCoordinates(const Image& input, const Box& own, const Image& other, Box& box) {
  const std::string from = CrsOf(other), to = CrsOf(input);
  if (!from.empty() && !to.empty()) {
    std::array<double, 3> x{}, y{};
    for (unsigned i = 0; i < 3; ++i) {
      x[i] = box.Corner(i)[0];
      y[i] = box.Corner(i)[1];
    }
    if (!Reproject(from, to, x, y)) return false;
    box = {{x[0], y[0]}, {{x[1] - x[0], y[1] - y[0]}, {x[2] - x[0], y[2] - y[0]}}};
  }
  // Longitudes may count from 0 or from -180.
  const double apart = box.Centre()[0] - own.Centre()[0];
  if (!MetresInUnitOf(to) && std::abs(std::abs(apart) - 360) < 1 && std::abs(own.Centre()[1]) <= 90)
    box.origin[0] -= std::copysign(360, apart);
  return true;
}

// The turn that lays each side of `box` along that of `own`, and turns the box so.
Turn Align(const Box& own, Box& box) {
  Turn turn, trial;
  double best = 0;
  do {
    double fit = 0;
    for (size_t i = 0; i < own.sides.size(); ++i) {
      const Vector& side = box.sides[trial.from[i]];
      const double cosine = Dot(own.sides[i], side) / (Length(own.sides[i]) * Length(side));
      trial.reversed[i] = cosine < 0;
      fit += std::abs(cosine);
    }
    if (fit > best) std::tie(best, turn) = std::tie(fit, trial);
  } while (std::next_permutation(trial.from.begin(), trial.from.begin() + std::ssize(own.sides)));
  const std::vector<Vector> sides = box.sides;
  for (size_t i = 0; i < sides.size(); ++i) {
    box.origin = Add(box.origin, turn.reversed[i], sides[turn.from[i]]);
    box.sides[i] = Add({}, turn.reversed[i] ? -1 : 1, sides[turn.from[i]]);
  }
  return turn;
}

// The largest distance between like corners, in the input's smallest side of a pixel.
double Misfit(const Image& input, const Box& own, const Box& box) {
  double farthest = 0, pixel = HUGE_VAL;
  for (unsigned corner = 0; corner < 8; ++corner)
    farthest = std::max(farthest, Length(Add(own.Corner(corner), -1, box.Corner(corner))));
  for (size_t i = 0; i < own.sides.size(); ++i)
    pixel = std::min(pixel, Length(own.sides[i]) / Extent(input, i));
  return farthest / pixel;
}

// Makes the place true of the turned image, for an output that takes it over.
void TurnPlace(const Turn& turn, Image& image) {
  Metadata& metadata = image.metadata;
  const Metadata old = {.georeference = metadata.georeference,
                        .voxel_size = metadata.voxel_size,
                        .affine = metadata.affine};
  for (size_t i = 0; i < image.info.shape.size(); ++i) {
    const size_t from = turn.from[i];
    const double sign = turn.reversed[i] ? -1 : 1, extent = Extent(image, from);
    if (std::max(i, from) < old.voxel_size.size())
      metadata.voxel_size.rbegin()[i] = old.voxel_size.rbegin()[from];
    for (size_t row = 0; old.affine && row < 12; row += 4) {
      (*metadata.affine)[row + i] = sign * (*old.affine)[row + from];
      if (turn.reversed[i]) (*metadata.affine)[row + 3] += (extent - 1) * (*old.affine)[row + from];
    }
    if (!old.georeference || !old.georeference->transform || std::max(i, from) > 1) continue;
    for (const size_t row : {0, 3}) {
      const double step = (*old.georeference->transform)[row + 1 + from];
      (*metadata.georeference->transform)[row + 1 + i] = sign * step;
      if (turn.reversed[i]) (*metadata.georeference->transform)[row] += extent * step;
    }
  }
}

absl::Status Apply(const Turn& turn, Image& image) {
  if (turn == Turn()) return absl::OkStatus();
  TensorInfo& info = image.info;
  const size_t rank = info.shape.size(), size = SizeOf(info.type);
  Dims old_dims = info.shape;
  old_dims.push_back(info.channels);
  const Dims old_strides = Strides(old_dims, Order::kRowMajor);
  Dims dims = old_dims, strides = old_strides;
  const std::byte* first = image.samples.get();
  for (size_t i = 0; i < rank; ++i) {
    const size_t to = rank - 1 - i, from = rank - 1 - turn.from[i];
    dims[to] = old_dims[from];
    strides[to] = turn.reversed[i] ? -old_strides[from] : old_strides[from];
    if (turn.reversed[i]) first += (dims[to] - 1) * old_strides[from] * size;
  }
  ASSIGN_OR_RETURN(Buffer turned, Allocate(info.bytes()));
  CopyStrided(dims, size, first, strides, turned.get(), Strides(dims, Order::kRowMajor));
  TurnPlace(turn, image);
  image.samples = std::move(turned);
  info.shape.assign(dims.begin(), dims.end() - 1);
  image.metadata.layout = ResizeLayout(image.metadata.layout, info.shape);
  return absl::OkStatus();
}

// Whether the levels of one run up and those of the other down. Their units may differ.
bool LevelsAreReversed(const Image& input, const Image& other) {
  const auto &own = input.metadata.coordinate_ends, &ends = other.metadata.coordinate_ends;
  if (!HasSlices(input) || !HasSlices(other) || !own.contains('z') || !ends.contains('z'))
    return false;
  const auto [first, last] = own.at('z');
  const auto [other_first, other_last] = ends.at('z');
  // Depths and heights of opposite sign are the same levels in the same order.
  const bool overlap = std::min(first, last) < std::max(other_first, other_last) &&
                       std::min(other_first, other_last) < std::max(first, last);
  return overlap && (first < last) != (other_first < other_last);
}

}  // namespace

absl::Status MatchPlace(const Image& input, Image& other) {
  if (input.info.shape.size() != other.info.shape.size() || !KeepsOwnAxes(input) ||
      !KeepsOwnAxes(other))
    return absl::OkStatus();
  std::optional<Box> own, box;
  const bool in_subject = input.metadata.affine && other.metadata.affine;
  if (in_subject) {
    const size_t axes =
        input.info.shape.size() == 3 && HasSlices(input) && HasSlices(other) ? 3 : 2;
    own = BoxInSubject(input, axes);
    box = BoxInSubject(other, axes);
  } else {
    own = BoxOnMap(input);
    box = BoxOnMap(other);
  }
  const auto is_sound = [](const std::optional<Box>& each) {
    return each && std::ranges::all_of(
                       each->sides, [](const Vector& side) { return std::isnormal(Length(side)); });
  };
  if (!is_sound(own) || !is_sound(box)) return absl::OkStatus();
  if (!in_subject && !ShareCoordinates(input, *own, other, *box)) {
    other.warnings.emplace_back(
        "it lies elsewhere than the input, in another CRS, but is taken to have the same corners: "
        "warp it to the input's grid first");
    return absl::OkStatus();
  }
  // One that lies far off says nothing about which way round it should be.
  Turn turn;
  if (Length(Add(own->Centre(), -1, box->Centre())) < Length(own->Diagonal()) / 4) {
    turn = Align(*own, *box);
    if (!in_subject) turn.reversed[2] = LevelsAreReversed(input, other);
  }
  if (const double misfit = Misfit(input, *own, *box); misfit > kSameCorner) {
    other.warnings.push_back(absl::StrFormat(
        "it lies elsewhere than the input: their corners are up to %.3g of the input's pixels "
        "apart, but are taken to be the same. Warp it to the input's extent first",
        misfit));
  }
  return Apply(turn, other);
}

}  // namespace hdfilter::formats
