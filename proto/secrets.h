// The files that hold keys, certificates and tokens. No error repeats their content.

#ifndef HDFILTER_PROTO_SECRETS_H_
#define HDFILTER_PROTO_SECRETS_H_

#include <string>

#include "absl/status/statusor.h"

namespace hdfilter::proto {

// The metadata that carries "Bearer TOKEN".
inline constexpr char kAuthorizationKey[] = "authorization";

// Each returns "" for an empty path. Errors call the file `what`.
absl::StatusOr<std::string> ReadPem(const std::string& path, const std::string& what);
// The value of kAuthorizationKey for the token in a file, less the white space around it.
absl::StatusOr<std::string> ReadAuthorization(const std::string& path);

// False for a pipe, such as a shell's <(command), which has nothing for a second reading or blocks.
bool CanReread(const std::string& path);

}  // namespace hdfilter::proto

#endif  // HDFILTER_PROTO_SECRETS_H_
