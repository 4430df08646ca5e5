#include "client/formats/enlarge.h"

#include <algorithm>
#include <cstring>

#include "client/formats/common/array.h"
#include "client/formats/common/axes.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

// The size of the guide's pixels over the input's, along x, y and z.
std::array<double, 3> Scales(const Dims& input, const Dims& guide) {
  std::array<double, 3> scales = {1, 1, 1};
  for (size_t i = 0; i < input.size(); ++i) {
    scales[i] = static_cast<double>(input.rbegin()[i]) / static_cast<double>(guide.rbegin()[i]);
  }
  return scales;
}

void Refine(const std::array<double, 3>& scales, Metadata& metadata) {
  for (size_t i = 0; i < std::min(metadata.voxel_size.size(), scales.size()); ++i) {
    metadata.voxel_size.rbegin()[i] *= scales[i];
  }
  for (size_t i = 0; metadata.dots_per_inch && i < 2; ++i)
    (*metadata.dots_per_inch)[i] /= scales[i];
  for (size_t i = 0; metadata.affine && i < 12; ++i) {
    // The last column is the centre of the first voxel, which moves towards the corner.
    if (i % 4 == 3) continue;
    (*metadata.affine)[i | 3] += (*metadata.affine)[i] * (scales[i % 4] - 1) / 2;
    (*metadata.affine)[i] *= scales[i % 4];
  }
  if (!metadata.georeference) return;
  Georeference& place = *metadata.georeference;
  for (size_t i = 0; place.transform && i < 6; ++i) {
    if (i % 3 != 0) (*place.transform)[i] *= scales[i % 3 - 1];
  }
  for (ControlPoint& point : place.control_points) {
    point.column /= scales[0];
    point.row /= scales[1];
  }
  if (!place.rational_polynomials.empty()) metadata.dropped.emplace_back("rational polynomials");
  place.rational_polynomials.clear();
}

}  // namespace

Image DescribeEnlarged(const Image& input, const Image& guide) {
  Image image = {.info = input.info, .metadata = input.metadata};
  image.info.shape = guide.info.shape;
  Metadata& metadata = image.metadata;
  // What only the input's own format can write back describes the old pixels.
  if (!metadata.native_name.empty()) metadata.dropped.push_back(metadata.native_name);
  ForgetNative(metadata);
  metadata.layout = ResizeLayout(metadata.layout, image.info.shape);

  const std::array scales = Scales(input.info.shape, guide.info.shape);
  Refine(scales, metadata);
  const Metadata& fine = guide.metadata;
  if (fine.affine) {
    metadata.affine = fine.affine;
    metadata.voxel_size = fine.voxel_size;
    metadata.voxel_unit = fine.voxel_unit;
  }
  if (fine.georeference) metadata.georeference = fine.georeference;
  return image;
}

absl::Status RepeatSamples(const Image& input, Image& enlarged) {
  ASSIGN_OR_RETURN(enlarged.samples, Allocate(enlarged.info.bytes()));
  const Dims& coarse = input.info.shape;
  const Dims& fine = enlarged.info.shape;
  const size_t bytes = input.info.channels * SizeOf(input.info.type);
  for (int64_t pixel = 0, pixels = enlarged.info.pixels(); pixel < pixels; ++pixel) {
    int64_t source = 0;
    for (int64_t axis = std::ssize(fine) - 1, rest = pixel, stride = 1; axis >= 0; --axis) {
      source += (2 * (rest % fine[axis]) + 1) * coarse[axis] / (2 * fine[axis]) * stride;
      rest /= fine[axis];
      stride *= coarse[axis];
    }
    std::memcpy(&enlarged.samples[pixel * bytes], &input.samples[source * bytes], bytes);
  }
  return absl::OkStatus();
}

}  // namespace hdfilter::formats
