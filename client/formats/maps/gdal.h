// The use of GDAL that several formats share. Only their drivers are registered.
// Nothing here asks for overviews or masks, since a file can name any other file as those.

#ifndef HDFILTER_CLIENT_FORMATS_MAPS_GDAL_H_
#define HDFILTER_CLIENT_FORMATS_MAPS_GDAL_H_

#include <gdal.h>

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "client/formats/common/samples.h"
#include "client/formats/format.h"

namespace hdfilter::formats {

// A list as GDAL takes it. It points into `strings`.
std::vector<const char*> NullTerminated(const std::vector<std::string>& strings);

// Sets GDAL up, and while it lives collects this thread's errors, which GDAL would print.
class GdalScope {
 public:
  GdalScope();
  GdalScope(const GdalScope&) = delete;
  ~GdalScope();

  bool failed() const { return !message_.empty(); }
  std::string message() const { return failed() ? message_ : "GDAL cannot read it"; }

 private:
  std::string message_;
};

// A folder in GDAL's memory, where a driver finds only what it was given.
class MemoryFolder {
 public:
  MemoryFolder();
  MemoryFolder(const MemoryFolder&) = delete;
  ~MemoryFolder();

  std::string PathOf(const std::string& name) const { return path_ + "/" + name; }

  // Returns the file's path. `bytes` must outlive the folder.
  std::string Add(const std::string& name, std::string_view bytes);

  // Writes its files to disk. It is for drivers that do not check the last of their own writes.
  absl::Status SaveIn(const Path& folder) const;

 private:
  std::string path_;
};

struct DatasetCloser {
  void operator()(GDALDatasetH dataset) const { GDALClose(dataset); }
};
using Dataset = std::unique_ptr<void, DatasetCloser>;

// The driver sees no file beside `path` but those named in `siblings`.
absl::StatusOr<Dataset> OpenDataset(const std::string& path, const char* driver,
                                    const std::vector<std::string>& siblings);

StoredType TypeOf(const Dataset& dataset);

// Reads all bands in the order y, x, band, without decoding them.
absl::Status ReadSamples(const Dataset& dataset, std::byte* samples);

// Reads all bands, and decodes them.
absl::StatusOr<Array> ReadRaster(const Dataset& dataset, const ReadOptions& options);

// Creates a dataset for the first `bands` channels of a tensor with two spatial axes.
absl::StatusOr<Dataset> CreateDataset(const Path& path, const char* driver, const TensorInfo& info,
                                      int bands, std::vector<std::string> options);

// Writes as many channels as the dataset has bands.
absl::Status WriteSamples(const Dataset& dataset, const TensorView& tensor);

std::optional<Georeference> ReadGeoreference(const Dataset& dataset);
void WriteGeoreference(const Dataset& dataset, const Georeference& georeference);

// Sets the CRS from well-known text. Returns false if that is not valid.
bool SetCrs(const std::string& wkt, Georeference& georeference);

// Whether two transforms agree to the digits that text headers hold.
bool SameTransform(const std::optional<std::array<double, 6>>& a,
                   const std::optional<std::array<double, 6>>& b);

// The items of a dataset or band, less statistics, which filtering makes stale.
Items ReadItems(GDALMajorObjectH object, const char* domain = nullptr);
void WriteItems(GDALMajorObjectH object, const Items& items, const char* domain = nullptr);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_MAPS_GDAL_H_
