// What the description of an ImageJ, OME or tifffile TIFF says about its pages.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_TIFF_STACK_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_TIFF_STACK_H_

#include <string>
#include <vector>

#include "client/formats/tiff/tiff_pages.h"

namespace hdfilter::formats {

struct Stack {
  // The axes that run across pages, slowest first.
  Dims dims{};
  std::string axes{};
  bool assumed = false;
  // The page of each plane. Empty if they are in order.
  std::vector<int> pages{};
  // The file that holds each plane, if they are spread over several.
  std::vector<std::string> files{};
  // Along z, y and x. Empty if unknown.
  std::vector<double> voxel_size{};
  std::string voxel_unit{};
  double frame_seconds = 0;
  // ImageJ's calibration of the values.
  Band calibration{};
  // The description that a copy can have, if it is one of those that DescribesStack knows.
  std::string description{};
  // "ImageJ metadata", "OME metadata" or empty.
  std::string metadata_name{};
};

// Pages without a description are taken for z.
absl::StatusOr<Stack> DescribeStack(const TiffContents& contents);

// Whether a description says how pages form a stack, so that it may be false of other pages.
bool DescribesStack(const std::string& description);

// Sets the description and the resolution for new pages. `dims` are their frames, slices and
// channels.
void DescribeNewStack(bool ome, const Dims& dims, const PageShape& shape, const TensorInfo& info,
                      const Metadata& metadata, StackTags& tags);

// The description for a copy of the stack with samples of `type`, whose planes are in order.
std::string UpdateDescription(const StackTags& tags, DataType type, int64_t planes);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_TIFF_STACK_H_
