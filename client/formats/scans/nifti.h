// What other code needs to know about NIfTI.

#ifndef HDFILTER_CLIENT_FORMATS_SCANS_NIFTI_H_
#define HDFILTER_CLIENT_FORMATS_SCANS_NIFTI_H_

#include "client/formats/image.h"

namespace hdfilter::formats {

// Whether the metadata is that of a header and an image file: a NIfTI pair, or Analyze.
bool IsNiftiPair(const Metadata& metadata);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_SCANS_NIFTI_H_
