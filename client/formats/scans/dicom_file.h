// One DICOM file: what it says of its frames, and their pixels.

#ifndef HDFILTER_CLIENT_FORMATS_SCANS_DICOM_FILE_H_
#define HDFILTER_CLIENT_FORMATS_SCANS_DICOM_FILE_H_

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "client/formats/common/array.h"
#include "client/formats/common/file.h"

namespace hdfilter::formats {

using Vector3 = std::array<double, 3>;

struct DicomFrame {
  // Of the centre of its first pixel, in millimetres towards the patient's left, back and head.
  std::optional<Vector3> position{};
  double slope = 1, intercept = 0;
  // Frames at one place are sorted by these.
  std::vector<double> order{};
  // Its time in seconds by each of several clocks, the best first, or NaN.
  std::vector<double> times{};
};

// A picture whose tiles are the frames.
struct Mosaic {
  bool operator==(const Mosaic&) const = default;

  Dims shape;
  // The tiles in a row.
  int64_t side;
};

// What a file says of its pixels, without reading them.
struct DicomHeader {
  Path path{};
  std::string series_id{}, series_number{}, instance_id{};
  double instance_number = 0;
  // Rows and columns. Empty if the file has no pixels.
  Dims shape{};
  // The direction along a row, and then that down a column. Empty if unknown.
  std::vector<double> orientation{};
  // From row to row, and from column to column. Empty if unknown.
  std::vector<double> spacing{};
  double slice_spacing = 0, frame_seconds = 0, repetition_seconds = 0;
  std::vector<DicomFrame> frames{};
  std::optional<Mosaic> mosaic{};
};

bool IsDicom(std::string_view bytes);

// The direction in which slices of this orientation follow each other.
Vector3 SliceNormal(const std::vector<double>& orientation);

absl::StatusOr<DicomHeader> ReadDicomHeader(const Path& path, const ReadOptions& options);

// The stored values, or their colours, in the order frame, y, x, sample. Padding is their nodata.
absl::StatusOr<Array> ReadDicomPixels(const DicomHeader& header, const ReadOptions& options);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_SCANS_DICOM_FILE_H_
