// Files of named arrays with attributes, as NetCDF and HDF5 are, and the conventions that say what
// their arrays mean: CF's, and those of the EMIT, PRISMA and NEON products.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_CATALOGUE_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_CATALOGUE_H_

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "client/formats/common/samples.h"
#include "client/formats/format.h"

namespace hdfilter::formats {

struct Attribute {
  std::string text{};
  std::vector<double> numbers{};
};

using Attributes = std::map<std::string, Attribute>;

struct NamedArray {
  // Its path within the file, without a leading slash.
  std::string name;
  Dims dims{};
  // Whether it holds real numbers that can be read.
  bool numeric = false;
  // Whether it only gives the positions along a dimension.
  bool coordinate = false;
};

class Catalogue {
 public:
  virtual ~Catalogue() = default;

  virtual const std::vector<NamedArray>& arrays() const = 0;
  // Of one of the arrays, or of the file for an empty name.
  virtual Attributes AttributesOf(const std::string& name) const = 0;
  // One for each dimension, which is empty where the file gives none.
  virtual std::vector<std::string> DimensionNames(const NamedArray& array) const = 0;
  virtual absl::StatusOr<Array> Read(const NamedArray& array, const ReadOptions& options) const = 0;
};

// Metadata::native of such a file. An output is a copy of `source` with one array replaced.
struct CatalogueNative {
  Source source;
  // The type in which the array was read, and that in which the library gave it. They differ where
  // an attribute says that signed integers stand for unsigned ones.
  DataType read_type, stored_type;
};

// Reads the array that the options choose, with all that the file says of it.
absl::StatusOr<Array> ReadFromCatalogue(const Source& source, const Catalogue& catalogue,
                                        const ReadOptions& options);

// Whether the attribute must have the type of its array.
bool HasTypeOfArray(const std::string& attribute);

// What a new file says of a tensor, in the terms that ReadFromCatalogue knows.
struct NewEntry {
  std::string name;
  Layout layout;
  std::vector<std::string> dimension_names{};
  Attributes attributes{};
  // Each has a number for each band.
  std::map<std::string, std::vector<double>> band_lists{};
};

NewEntry DescribeNewEntry(const Output& output);

// The samples in the order of the file. A matrix of bands and pixels is folded again.
absl::StatusOr<Buffer> SamplesOfEntry(const TensorView& tensor, const Layout& layout);

// The Keeps of such a file, apart from the georeference.
int KeptByNewEntry(const TensorInfo& info, const Metadata& metadata);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_CATALOGUE_H_
