// The array of a new NetCDF or HDF5 file.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_NEW_ENTRY_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_NEW_ENTRY_H_

#include "client/formats/catalogues/catalogue.h"

namespace hdfilter::formats {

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

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_NEW_ENTRY_H_
