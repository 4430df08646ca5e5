// Takes from the calling process all that a codec has no need of. None of it can be undone, and
// none of it needs a privilege.

#ifndef HDFILTER_CLIENT_GATEWAY_SANDBOX_CONFINE_H_
#define HDFILTER_CLIENT_GATEWAY_SANDBOX_CONFINE_H_

#include <cstddef>
#include <string>
#include <vector>

#include "absl/status/status.h"

namespace hdfilter::gateway {

struct Allowance {
  // Of memory beyond what the process has, and of any one file.
  size_t bytes = 0;
  double cpu_seconds = 0;
};

// Sets the limits, and leaves only the system calls for memory, threads, files and the sockets
// that are open. So the process can reach no network, start no program and signal no other.
absl::Status ConfineCalls(const Allowance& allowance);

// Whether the kernel has Landlock, without which ConfineFiles does nothing.
bool CanConfineFiles();

// The folders of the loaded libraries, and those of the data of PROJ, GDAL and DCMTK.
std::vector<std::string> LibraryFolders();

// Leaves the process `own` to write in, and `readable` to read.
absl::Status ConfineFiles(const std::string& own, const std::vector<std::string>& readable);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_SANDBOX_CONFINE_H_
