#include "client/gateway/sandbox/nursery.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <list>
#include <vector>

#include "client/formats/status.h"

namespace hdfilter::gateway {
namespace {

namespace fs = std::filesystem;

// Leaves the process no descriptor of the gateway's but `kept`, and none of its variables but those
// that tell libraries where their parts are.
void ForgetGateway(int kept) {
  std::vector<int> inherited;
  std::error_code error;
  for (const fs::path& entry : fs::directory_iterator("/proc/self/fd", error)) {
    inherited.push_back(std::stoi(entry.filename()));
  }
  for (const int number : inherited) {
    if (number != kept) close(number);
  }
  // What a codec prints would break the log's lines.
  for (int standard = 0; standard <= STDERR_FILENO; ++standard) open("/dev/null", O_RDWR);
  constexpr std::array kNeeded = {"PROJ_",
                                  "GDAL_DATA=", "GDAL_DRIVER_PATH=", "DCMDICTPATH=", "TZ="};
  for (char** variable = environ; *variable != nullptr; ++variable) {
    const std::string_view text = *variable;
    if (std::ranges::none_of(kNeeded, [&](const char* name) { return text.starts_with(name); })) {
      std::memset(*variable, 0, text.size());
    }
  }
}

class Parent {
 public:
  Parent(Descriptor control, const Allowance& allowance, const Nursery::Work& work)
      : control_(std::move(control)), allowance_(allowance), work_(work) {}

  // Until the gateway has gone.
  void Run() {
    for (bool open = true; open;) {
      std::vector<pollfd> watched;
      for (const Ward& ward : wards_) watched.push_back({ward.lifeline.get(), POLLIN, 0});
      watched.push_back({control_.get(), POLLIN, 0});
      poll(watched.data(), watched.size(), -1);
      auto event = watched.begin();
      wards_.remove_if([&](const Ward&) { return event++->revents != 0; });
      if (event->revents != 0) open = Bear().ok();
    }
  }

 private:
  // A child stays unreaped until it is killed here, so its number is never another process's.
  struct Ward {
    ~Ward() {
      kill(process, SIGKILL);
      lifeline = Descriptor();
      waitpid(process, nullptr, 0);
    }

    pid_t process;
    Descriptor lifeline;
  };

  absl::Status Bear() {
    const Channel control(control_.get());
    ASSIGN_OR_RETURN(const Descriptor socket, control.ReceiveDescriptor());
    ASSIGN_OR_RETURN(Descriptor lifeline, control.ReceiveDescriptor());
    const pid_t process = fork();
    if (process == 0) {
      for (const Ward& ward : wards_) close(ward.lifeline.get());
      close(lifeline.get());
      close(control_.get());
      Live(Channel(socket.get()));
      _exit(0);
    }
    if (process > 0) wards_.emplace_back(process, std::move(lifeline));
    return absl::OkStatus();
  }

  // An exception must not unwind into the nursery's own work.
  void Live(const Channel& channel) const noexcept {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    absl::Status status = ConfineCalls(allowance_);
    const absl::StatusOr<Words> folder = channel.Receive();
    if (!folder.ok() || chdir(folder->front().c_str()) != 0) return;
    status.Update(ConfineFiles(".", readable_));
    if (channel.Send({std::string(status.message())}).ok() && status.ok()) work_(channel);
  }

  const Descriptor control_;
  const Allowance allowance_;
  const Nursery::Work& work_;
  const std::vector<std::string> readable_ = LibraryFolders();
  std::list<Ward> wards_;
};

}  // namespace

Child::~Child() {
  if (!lifeline_) return;
  // The nursery closes its end once it has killed the child, which then writes no more files.
  shutdown(lifeline_.get(), SHUT_WR);
  Channel(lifeline_.get()).Receive().IgnoreError();
}

absl::StatusOr<std::unique_ptr<Nursery>> Nursery::Start(const Allowance& allowance,
                                                        const Work& work) {
  ASSIGN_OR_RETURN(auto ends, SocketPair());
  const char* temporary = std::getenv("TMPDIR");
  std::string folder =
      fs::absolute(temporary != nullptr && *temporary != '\0' ? temporary : "/tmp") /
      "hdfilter-serve-XXXXXX";
  if (mkdtemp(folder.data()) == nullptr) {
    return absl::FailedPreconditionError(absl::StrCat("cannot make a folder for uploads (", folder,
                                                      ": ", std::strerror(errno), "): set TMPDIR"));
  }
  const pid_t process = fork();
  if (process == 0) {
    // Ctrl-C reaches the whole group, and the gateway then finishes the requests that it has.
    for (const int signal : {SIGINT, SIGTERM, SIGHUP, SIGXFSZ}) std::signal(signal, SIG_IGN);
    ForgetGateway(ends.second.get());
    Parent(std::move(ends.second), allowance, work).Run();
    std::error_code error;
    fs::remove_all(folder, error);
    _exit(0);
  }
  if (process < 0) {
    rmdir(folder.c_str());
    return absl::UnavailableError(absl::StrCat("cannot start a process: ", std::strerror(errno)));
  }
  ends.second = Descriptor();
  auto nursery = std::make_unique<Nursery>(process, std::move(ends.first), folder);
  // A machine that cannot confine a child is found out now.
  RETURN_IF_ERROR(nursery->Take(folder, {}).status());
  return nursery;
}

Nursery::~Nursery() {
  control_ = Descriptor();
  waitpid(process_, nullptr, 0);
  std::error_code error;
  fs::remove_all(folder_, error);
}

bool Nursery::alive() const {
  pollfd watched{.fd = control_.get(), .events = POLLRDHUP, .revents = 0};
  return poll(&watched, 1, 0) <= 0;
}

absl::StatusOr<Child> Nursery::Order() const {
  ASSIGN_OR_RETURN(auto socket, SocketPair());
  ASSIGN_OR_RETURN(auto lifeline, SocketPair());
  const Channel control(control_.get());
  RETURN_IF_ERROR(control.SendDescriptor(socket.second));
  RETURN_IF_ERROR(control.SendDescriptor(lifeline.second));
  return Child(std::move(socket.first), std::move(lifeline.first));
}

absl::StatusOr<Child> Nursery::Take(const std::string& folder, const Channel::Patience& patience) {
  // The spare may have died while it waited, or never have been born.
  for (int attempt = 0; attempt < 2; ++attempt) {
    std::unique_lock lock(mutex_);
    absl::StatusOr<Child> child = std::exchange(spare_, Order());
    lock.unlock();
    if (!child.ok()) continue;
    const Channel channel(child->socket(), patience);
    channel.Send({folder}).IgnoreError();
    const absl::StatusOr<Words> failure = channel.Receive();
    if (absl::IsAborted(failure.status())) continue;
    RETURN_IF_ERROR(failure.status());
    if (!failure->front().empty()) return absl::UnavailableError(failure->front());
    return child;
  }
  return absl::UnavailableError("cannot start a process for the decoder");
}

}  // namespace hdfilter::gateway
