// The choice of one array in a file that holds several.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_VARIABLES_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_VARIABLES_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/formats/formats.h"

namespace hdfilter::formats {

struct Variable {
  std::string name;
  // Its size for a person, and as a number in any one unit.
  std::string description;
  double size;
  // Whether it only serves another array, as a mask or a latitude for each pixel does.
  bool secondary = false;
};

// The array that the options name, or the one that is much larger than all others. One that is
// secondary does not count beside another of about its size.
absl::StatusOr<std::string> ChooseVariable(const std::vector<Variable>& variables,
                                           const ReadOptions& options);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_VARIABLES_H_
