// Files of named arrays with attributes, as NetCDF and HDF5 are. cf_grid.h, cf_values.h and
// products.h say what their arrays mean.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_CATALOGUE_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_CATALOGUE_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "client/formats/common/coding.h"
#include "client/formats/format.h"

namespace hdfilter::formats {

struct Attribute {
  // Its numbers, or those that its text spells.
  std::vector<double> AsNumbers() const;

  std::string text{};
  std::vector<double> numbers{};
  // Whether the numbers' type is one of floats.
  bool floating = false;
};

using Attributes = std::map<std::string, Attribute>;

struct NamedArray {
  // Its path within the file, without a leading slash.
  std::string name;
  Dims dims{};
  // Unset unless it holds real numbers that can be read.
  std::optional<StoredType> type{};
  // Whether it only gives the positions along a dimension.
  bool coordinate = false;
  bool boolean = false;
  // Whether samples that were never written have NetCDF's default fill value.
  bool prefilled = false;
};

class Catalogue {
 public:
  virtual ~Catalogue() = default;

  virtual const std::vector<NamedArray>& arrays() const = 0;
  // Of one of the arrays, or of the file for an empty name.
  virtual Attributes AttributesOf(const std::string& name) const = 0;
  // One for each dimension, which is empty where the file gives none.
  virtual std::vector<std::string> DimensionNames(const NamedArray& array) const = 0;
  // The samples as they are stored, for ToValues. A single number has the dims {1}.
  virtual absl::StatusOr<Array> Read(const NamedArray& array, const ReadOptions& options) const = 0;
};

// Metadata::native of such a file. An output is a copy of `source` with one array replaced.
struct CatalogueNative {
  Source source;
  // Of the array that was read.
  StoredType file_type;
  Attributes attributes;
  Coding coding;
};

// Reads the array that the options choose, with all that the file says of it.
absl::StatusOr<Array> ReadFromCatalogue(const Source& source, const Catalogue& catalogue,
                                        const ReadOptions& options);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_CATALOGUE_H_
