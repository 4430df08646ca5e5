// One array of a catalogue, and what else its file says of it.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_SUBJECT_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_SUBJECT_H_

#include "client/formats/catalogues/catalogue.h"

namespace hdfilter::formats {

std::string LastName(const std::string& path);

// The names in an attribute that lists some.
std::vector<std::string> NamesIn(const Attribute& list);

// The catalogue must outlive it.
class Subject {
 public:
  Subject(const Catalogue& catalogue, const NamedArray& array);

  const Catalogue& catalogue() const { return catalogue_; }
  const NamedArray& array() const { return array_; }
  const Attributes& attributes() const { return own_; }
  const std::vector<std::string>& dimensions() const { return dimensions_; }

  // The array's attribute of this name. Empty if it has none.
  Attribute Own(const std::string& name) const;
  // The same, or else the file's.
  Attribute Find(const std::string& name) const;
  std::optional<double> Number(const std::string& name) const;

  // The array of this name, in any case, that lies nearest in the tree of groups. Null if none has
  // `count` numbers, unless that is 0.
  const NamedArray* Neighbour(const std::string& name, int64_t count) const;

  // The array's own numbers, unpacked, and their unit. Empty if they cannot be read.
  Attribute Values() const;

  // The `count` numbers of the first attribute or array with one of these names, and their unit.
  Attribute List(const std::vector<std::string>& names, int64_t count) const;

 private:
  const Catalogue& catalogue_;
  const NamedArray& array_;
  Attributes own_, global_;
  std::vector<std::string> dimensions_;
};

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_SUBJECT_H_
