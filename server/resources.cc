#include "server/resources.h"

#ifdef _WIN32
#include <windows.h>
#else
#include <unistd.h>
#endif

#include <algorithm>
#include <cmath>
#include <fstream>
#include <string>
#include <vector>

#include "absl/strings/str_split.h"
#include "tbb/info.h"

namespace hdfilter::server {
namespace {

namespace fs = std::filesystem;

// The number at `position` in a file. 0 if it is absent or "max".
double ReadNumber(const fs::path& path, int position = 0) {
  std::ifstream file(path);
  double number = 0;
  for (int i = 0; i <= position; ++i) {
    if (!(file >> number)) return 0;
  }
  return number;
}

void LimitCpus(double quota, double period, Resources& resources) {
  if (quota <= 0 || period <= 0) return;
  resources.cpus = std::min<double>(resources.cpus, std::ceil(quota / period));
}

void ApplyLimits(const fs::path& group, Resources& resources) {
  LimitCpus(ReadNumber(group / "cpu.max"), ReadNumber(group / "cpu.max", 1), resources);
  LimitCpus(ReadNumber(group / "cpu.cfs_quota_us"), ReadNumber(group / "cpu.cfs_period_us"),
            resources);
  // Above memory.high the kernel throttles the process, which without swap all but stops it.
  for (const char* name : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
    const double limit = ReadNumber(group / name);
    if (limit > 0) resources.memory_bytes = std::min<double>(resources.memory_bytes, limit);
  }
}

size_t PhysicalMemoryBytes() {
#ifdef _WIN32
  MEMORYSTATUSEX status{};
  status.dwLength = sizeof(status);
  GlobalMemoryStatusEx(&status);
  return status.ullTotalPhys;
#else
  return sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGE_SIZE);
#endif
}

}  // namespace

Resources AvailableResources() {
  return WithinCgroup({tbb::info::default_concurrency(), PhysicalMemoryBytes()}, "/");
}

Resources WithinCgroup(Resources machine, const fs::path& root) {
  std::ifstream groups(root / "proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    // "ID:CONTROLLERS:PATH". Version 2 names no controllers.
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    // A container may have its own group mounted at the top, so every level is tried.
    fs::path group = root / "sys/fs/cgroup" / fields[1];
    ApplyLimits(group, machine);
    for (const fs::path& level : fs::path(fields[2]).relative_path()) {
      ApplyLimits(group /= level, machine);
    }
  }
  return machine;
}

}  // namespace hdfilter::server
