#include "client/gateway/sandbox/confine.h"

#include <fcntl.h>
#include <link.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <memory>
#include <set>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "server/network/sockets.h"

namespace hdfilter::gateway {
namespace {

namespace fs = std::filesystem;
using server::Descriptor;

// Names that a processor lacks are passed over.
constexpr char kAllowedCalls[] =
    "brk mmap munmap mremap mprotect madvise "
    "read readv pread64 write writev pwrite64 lseek sendfile copy_file_range ftruncate fallocate "
    "open openat close dup dup2 dup3 flock mkdir mkdirat rmdir unlink unlinkat rename renameat "
    "stat lstat fstat newfstatat statx fstatfs statfs access faccessat faccessat2 "
    "readlink readlinkat getdents64 getcwd chdir umask "
    "poll ppoll sendto recvfrom sendmsg "
    "futex set_robust_list rseq sched_yield sched_getaffinity exit exit_group restart_syscall "
    "rt_sigaction rt_sigprocmask rt_sigreturn sigaltstack "
    "clock_gettime clock_nanosleep gettimeofday time times getrusage getrandom sysinfo uname "
    "getpid gettid getuid geteuid getgid getegid "
    "landlock_create_ruleset landlock_add_rule landlock_restrict_self";
// These seem to work and do nothing: the files are read once, and then removed.
constexpr char kIgnoredCalls[] = "fsync fdatasync fchmod chmod fchmodat";

// Landlock's interface, which is the same on every processor and newer than some systems' headers.
constexpr int kCreateRuleset = 444, kAddRule = 445, kRestrictSelf = 446;
constexpr int kAskVersion = 1, kPathBeneath = 1;
constexpr uint64_t kWriteFile = 1 << 1, kReadFile = 1 << 2, kReadFolder = 1 << 3,
                   kRemoveFolder = 1 << 4, kRemoveFile = 1 << 5, kMakeFolder = 1 << 7,
                   kMakeFile = 1 << 8, kTruncate = 1 << 14;
constexpr uint64_t kRightsOfVersion1 = (1 << 13) - 1;
struct __attribute__((packed)) PathRule {
  uint64_t rights;
  int32_t folder;
};

int LandlockVersion() { return static_cast<int>(syscall(kCreateRuleset, nullptr, 0, kAskVersion)); }

absl::Status Failure(const char* what, int error = errno) {
  return absl::UnavailableError(
      absl::StrCat("cannot confine the decoder (", what, "): ", std::strerror(error)));
}

size_t DataBytes() {
  size_t pages = 0;
  std::ifstream counts("/proc/self/statm");
  for (int field = 0; field < 6; ++field) counts >> pages;
  return pages * sysconf(_SC_PAGESIZE);
}

void Lower(int resource, rlim_t most) {
  rlimit limit{};
  getrlimit(resource, &limit);
  limit.rlim_cur = limit.rlim_max = std::min(limit.rlim_max, most);
  setrlimit(resource, &limit);
}

}  // namespace

absl::Status ConfineCalls(const Allowance& allowance) {
  // If the machine runs out of memory, it is this process that goes.
  std::ofstream("/proc/self/oom_score_adj") << 1000;
  Lower(RLIMIT_DATA, DataBytes() + allowance.bytes);
  Lower(RLIMIT_FSIZE, allowance.bytes);
  Lower(RLIMIT_CPU, static_cast<rlim_t>(std::ceil(allowance.cpu_seconds)));
  Lower(RLIMIT_CORE, 0);

  // The C library takes ENOSYS for an old kernel, and then tries the older calls.
  const std::unique_ptr<void, decltype(&seccomp_release)> filter(
      seccomp_init(SCMP_ACT_ERRNO(ENOSYS)), seccomp_release);
  const auto add = [&](uint32_t action, const char* names, std::vector<scmp_arg_cmp> only_if = {}) {
    for (const auto name : absl::StrSplit(names, ' ')) {
      const int call = seccomp_syscall_resolve_name(std::string(name).c_str());
      if (call >= 0)
        seccomp_rule_add_array(filter.get(), action, call, only_if.size(), only_if.data());
    }
  };
  add(SCMP_ACT_ALLOW, kAllowedCalls);
  add(SCMP_ACT_ERRNO(0), kIgnoredCalls);
  add(SCMP_ACT_ALLOW, "clone", {{0, SCMP_CMP_MASKED_EQ, CLONE_THREAD, CLONE_THREAD}});
  // Reading a limit, which sets no new one.
  add(SCMP_ACT_ALLOW, "prlimit64", {{2, SCMP_CMP_EQ, 0, 0}});
  // Its other commands can send signals.
  for (const scmp_datum_t command : {F_GETFD, F_SETFD, F_GETFL, F_SETLK}) {
    add(SCMP_ACT_ALLOW, "fcntl", {{1, SCMP_CMP_EQ, command, 0}});
  }
  const int error = seccomp_load(filter.get());
  return error == 0 ? absl::OkStatus() : Failure("seccomp", -error);
}

bool CanConfineFiles() { return LandlockVersion() > 0; }

std::vector<std::string> LibraryFolders() {
  std::set<fs::path> libraries;
  const auto note = [](dl_phdr_info* library, size_t, void* all) {
    std::error_code error;
    const fs::path path = fs::canonical(library->dlpi_name, error);
    if (!error) static_cast<std::set<fs::path>*>(all)->insert(path.parent_path());
    return 0;
  };
  dl_iterate_phdr(note, &libraries);
  std::set<std::string> folders(libraries.begin(), libraries.end());
  for (const fs::path& folder : libraries) {
    for (const char* share : {"../share", "../../share"}) {
      std::error_code error;
      for (const fs::path& data : fs::directory_iterator(folder / share, error)) {
        const std::string name = data.filename();
        if (name == "proj" || name == "gdal" || absl::StrContains(name, "dcmtk")) {
          folders.insert(data.lexically_normal());
        }
      }
    }
  }
  for (const char* variable : {"PROJ_DATA", "PROJ_LIB", "GDAL_DATA"}) {
    if (const char* folder = std::getenv(variable)) folders.insert(folder);
  }
  return {folders.begin(), folders.end()};
}

absl::Status ConfineFiles(const std::string& own, const std::vector<std::string>& readable) {
  const int version = LandlockVersion();
  if (version <= 0) return absl::OkStatus();
  const uint64_t handled = kRightsOfVersion1 | (version >= 3 ? kTruncate : 0);
  const Descriptor rules(static_cast<int>(syscall(kCreateRuleset, &handled, sizeof(handled), 0)));
  const auto allow = [&](const std::string& path, uint64_t rights) {
    const Descriptor folder(open(path.c_str(), O_PATH | O_CLOEXEC));
    const PathRule rule{rights & handled, folder.get()};
    return syscall(kAddRule, rules.get(), kPathBeneath, &rule, 0) == 0;
  };
  for (const std::string& folder : readable) allow(folder, kReadFile | kReadFolder);
  const bool confined = allow(own, kReadFile | kReadFolder | kWriteFile | kTruncate | kMakeFile |
                                       kMakeFolder | kRemoveFile | kRemoveFolder) &&
                        syscall(kRestrictSelf, rules.get(), 0) == 0;
  return confined ? absl::OkStatus() : Failure("Landlock");
}

}  // namespace hdfilter::gateway
