// What the attributes of CF and of NetCDF's guide say of an array's numbers.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_CF_VALUES_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_CF_VALUES_H_

#include "client/formats/catalogues/subject.h"

namespace hdfilter::formats {

// What NetCDF leaves in samples that were never written. For bytes that marks nothing.
std::optional<double> DefaultFill(StoredType type);

// The array's type, with the sign that its attributes give it.
StoredType MarkedType(const Subject& subject);

// `array` holds the stored samples. The coding has no scale, since they are filtered as they are.
Coding CodingOf(const Subject& subject, const Array& array);

// How a result takes the place of its input's array.
struct Replacement {
  bool retyped = false;
  // The type that the file declares, and the same with the sign that its attributes give it.
  StoredType file_type{}, sample_type{};
  // The attributes that get new numbers, of `file_type`. Those with none are removed.
  std::map<std::string, std::vector<double>> attributes{};
};

Replacement PlanReplacement(const Output& output, const CatalogueNative& native);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_CF_VALUES_H_
