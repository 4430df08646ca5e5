// A DICOM series as it was read, from which a derived one is written.

#ifndef HDFILTER_CLIENT_FORMATS_SCANS_DICOM_H_
#define HDFILTER_CLIENT_FORMATS_SCANS_DICOM_H_

#include <vector>

#include "client/formats/format.h"
#include "client/formats/scans/dicom_file.h"

namespace hdfilter::formats {

struct DicomNative {
  std::vector<DicomHeader> series;
  // For each file, the plane of the array that each of its frames is.
  std::vector<std::vector<int64_t>> planes;
  DataType value_type;
  // The stored value that was read as nodata.
  std::optional<double> padding;
  bool folder = false;
};

// Whether the input was a folder of DICOM files that can be written again.
bool IsDicomFolder(const Metadata& metadata);

// Fails unless the input can be written as one DICOM file.
absl::Status CheckDicomFileFits(const Metadata& metadata);

// Writes a copy of each of the input's files, with new pixels and new identifiers.
absl::Status WriteDicom(const Output& output);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_SCANS_DICOM_H_
