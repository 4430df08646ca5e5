// A file's samples in the filter's layout, and everything else that the file said.

#ifndef HDFILTER_CLIENT_FORMATS_IMAGE_H_
#define HDFILTER_CLIENT_FORMATS_IMAGE_H_

#include <any>
#include <array>
#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "hdfilter/tensor.h"

namespace hdfilter::formats {

using Buffer = std::unique_ptr<std::byte[]>;
using Dims = std::vector<int64_t>;
using Items = std::map<std::string, std::string>;

// How an array's axes are ordered in its file.
struct Layout {
  Dims dims{};
  // One of z, y, x, c or t for each of `dims`. All axes named c form the channels. Time stands
  // in for z, and counts as channels if there is a z.
  std::string axes{};
  // What the file itself calls them. Empty for a bare array.
  std::string declared_axes{};
  // Neither the file nor the user named the axes.
  bool assumed = false;
  // Set if the file holds a matrix, of which this axis was unfolded into the spatial ones.
  std::optional<int> pixel_axis{};
};

struct Band {
  std::string name{};
  std::optional<double> wavelength{};
  std::optional<double> fwhm{};
  // The physical value is sample * scale + offset.
  double scale = 1;
  double offset = 0;
  std::string unit{};
  bool bad = false;
  Items items{};
};

struct ControlPoint {
  double column, row, x, y, z;
};

struct Georeference {
  std::string crs_name{};
  std::string crs_wkt{};
  // In GDAL's order.
  std::optional<std::array<double, 6>> transform{};
  std::vector<ControlPoint> control_points{};
  Items rational_polynomials{};
};

// The values that show as black and as white, where those are not the ends of their type.
struct Levels {
  DataType type = DataType::kUint8;
  double black = 0;
  double white = 0;
};

struct Metadata {
  // The name of the format that was read.
  std::string format{};
  // The array's name, in a file that can hold several.
  std::string variable{};
  Layout layout{};
  // The channels are red, green and blue, then perhaps alpha.
  bool rgb = false;
  // Empty, or one for each channel that the file declares.
  std::vector<Band> bands{};
  std::string wavelength_units{};
  std::optional<Georeference> georeference{};
  // Along z, y and x, or those of them that there are.
  std::vector<double> voxel_size{};
  Items items{};
  std::string icc_profile{};
  // A TIFF structure, without JPEG's "Exif" prefix.
  std::string exif{};
  // What only the same format can write back, and its name for a warning if it matters.
  std::any native{};
  std::string native_name{};
  // The format that can write `native` back, if that is not `format`.
  std::string native_format{};
  // The names of the parts of the file that no output gets.
  std::vector<std::string> dropped{};
  // Files beside the input that are named after it, and were not read.
  std::vector<std::string> unread_sidecars{};
  // The unit of `voxel_size` and `affine`: m, mm, um or nm. Empty if it is unknown.
  std::string voxel_unit{};
  // The time from one frame to the next, or 0 if it is unknown.
  double frame_seconds = 0;
  // The rows of the matrix that takes a voxel's x, y, z and 1 to the subject's right, front and
  // top.
  std::optional<std::array<double, 12>> affine{};
  std::optional<Levels> levels{};
  // Along x and y.
  std::optional<std::array<double, 2>> dots_per_inch{};
  std::string xmp{};
  // The first and the last position along x, y or z, where the file lists them. They need be
  // neither evenly spaced nor on a map.
  std::map<char, std::pair<double, double>> coordinate_ends{};
  // The arrays in `native` that hold the same picture at a lower resolution.
  std::vector<std::string> coarser_levels{};
};

struct Image {
  TensorView view() const { return {info, {samples.get(), info.bytes()}}; }

  TensorInfo info{};
  Buffer samples{};
  Metadata metadata{};
  // What the reader changed or left out.
  std::vector<std::string> warnings{};
};

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_IMAGE_H_
