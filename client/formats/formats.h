// Reads and writes the files that docs/formats.md lists.
//
//   absl::StatusOr<formats::Image> image = formats::Read("scene.hdr");
//   absl::StatusOr<Result> result = Filter({.input = image->view()}, options);
//   absl::Status status = formats::Write("out.tif", result->output.view(), image->metadata);
//
// Errors name the file. A fault of the file or of the options is InvalidArgument or NotFound.

#ifndef HDFILTER_CLIENT_FORMATS_FORMATS_H_
#define HDFILTER_CLIENT_FORMATS_FORMATS_H_

#include <optional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/image.h"
#include "client/formats/staging.h"

namespace hdfilter::formats {

struct ReadOptions {
  // Overrides the names of the file's axes. See Layout::axes.
  std::string axes{};
  // Chooses an array in a file that holds several.
  std::string variable{};
  // The spatial shape of the pixels in a matrix of bands by pixels, or of pixels by bands.
  Dims shape{};
  // Chooses pages of a TIFF or a part of an OpenEXR file, counted from 0.
  std::vector<int> pages{};
  // Files whose samples need more are refused before any is read.
  double max_gib = 16;
  // An image that this one accompanies. Where the file leaves it open, it is read to match.
  // Where both have a place, it is turned to lie as that one does.
  const Image* like = nullptr;
  // Overrides the file's value for missing samples.
  std::optional<double> nodata{};
  // Takes a channel that is tagged as alpha for an ordinary one.
  bool filter_alpha = false;
  // The image may have more pixels along each axis than `like`.
  bool may_be_larger = false;
  // Files with more pixels are refused: pictures and maps before any is read.
  std::optional<double> max_megapixels{};
};

// Reads a file, whose content decides the format, or a folder of bands.
absl::StatusOr<Image> Read(const std::string& path, const ReadOptions& options = {});

enum class Withheld {
  // Where a photograph was taken. A map keeps its georeferencing.
  kLocation,
  // All but what says how to show, measure or place the samples.
  kDescriptions,
};

// Takes that out of the metadata, so that no output gets it and no warning names it.
void Withhold(Withheld what, Metadata& metadata);

struct WriteOptions {
  // Stores samples as the source did: as half floats, or as scaled integers.
  bool keep_packing = true;
  // From 1 to 100.
  int jpeg_quality = 95;
  // From 1 to 100. WebP is written without loss if it is unset.
  std::optional<int> webp_quality{};
};

// Fails unless such a tensor can be written to `path`. Returns a warning for each thing that the
// format cannot keep.
absl::StatusOr<std::vector<std::string>> CheckWritable(const std::string& path,
                                                       const TensorInfo& info,
                                                       const Metadata& metadata);

// Writes beside `path`, in the format that its extension names. Committing the result puts the
// files in place.
absl::StatusOr<Staging> Stage(const std::string& path, const TensorView& tensor,
                              const Metadata& metadata = {}, const WriteOptions& options = {});

// Stages and commits.
absl::Status Write(const std::string& path, const TensorView& tensor, const Metadata& metadata = {},
                   const WriteOptions& options = {});

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_FORMATS_H_
