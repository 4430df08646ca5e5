// The attributes of a DICOM file, through DCMTK.

#ifndef HDFILTER_CLIENT_FORMATS_SCANS_DICOM_DATASET_H_
#define HDFILTER_CLIENT_FORMATS_SCANS_DICOM_DATASET_H_

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcsequen.h>

#include <optional>
#include <string>
#include <vector>

#include "client/formats/common/file.h"
#include "client/formats/common/samples.h"

namespace hdfilter::formats {

// Returns the UID of the transfer syntax that the file states, which DCMTK need not know. The
// dataset's own syntax says only how its attributes were encoded. Long values are read when they
// are used. The icon is left out.
absl::StatusOr<std::string> LoadDataset(const Path& path, DcmDataset& dataset);

// With `anywhere` the attribute may be in a sequence.
std::string Text(DcmItem& item, const DcmTagKey& key, bool anywhere = false);
std::vector<double> Numbers(DcmItem& item, const DcmTagKey& key, bool anywhere = false);
double Number(DcmItem& item, const DcmTagKey& key, double fallback);
int64_t Whole(DcmItem& item, const DcmTagKey& key, int64_t fallback);

// How the samples are stored, once they are not compressed.
struct PixelType {
  DcmTagKey key;
  int64_t bits = 0, stored_bits = 0;
  // A single bit counts as a byte.
  StoredType type{};
  std::optional<double> padding{};
};

absl::StatusOr<PixelType> PixelTypeOf(DcmItem& dataset);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_SCANS_DICOM_DATASET_H_
