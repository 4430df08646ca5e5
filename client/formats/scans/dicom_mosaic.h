// Siemens' mosaics, in which the slices of a volume are the tiles of one picture.

#ifndef HDFILTER_CLIENT_FORMATS_SCANS_DICOM_MOSAIC_H_
#define HDFILTER_CLIENT_FORMATS_SCANS_DICOM_MOSAIC_H_

#include "client/formats/scans/dicom_dataset.h"
#include "client/formats/scans/dicom_file.h"

namespace hdfilter::formats {

// Makes the slices into the header's frames, if the file is a mosaic that says how many it has.
void UnpackMosaic(DcmItem& dataset, DicomHeader& header);

// Copies the samples between the frames and the picture, whose blank tiles are not touched.
void CopyMosaic(const DicomHeader& header, size_t sample_size, bool to_picture,
                const std::byte* from, std::byte* to);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_SCANS_DICOM_MOSAIC_H_
