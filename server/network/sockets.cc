#include "server/network/sockets.h"

#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <filesystem>
#include <memory>
#include <system_error>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace hdfilter::server {
namespace {

absl::Status SystemError(int number = errno) {
  const std::string reason = std::generic_category().message(number);
  return number == EADDRINUSE ? absl::AlreadyExistsError(reason)
                              : absl::FailedPreconditionError(reason);
}

Descriptor NewSocket(int family) {
  return Descriptor(socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
}

absl::Status Listen(const sockaddr* address, socklen_t size, BoundAddress& bound) {
  Descriptor socket = NewSocket(address->sa_family);
  if (!socket) return SystemError();
  const auto set = [&](int level, int option, int value) {
    setsockopt(socket.get(), level, option, &value, sizeof(value));
  };
  if (address->sa_family == AF_INET6) set(IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if (address->sa_family != AF_UNIX) {
    set(SOL_SOCKET, SO_REUSEADDR, 1);
    // Accepted sockets inherit it.
    set(IPPROTO_TCP, TCP_NODELAY, 1);
  }
  // The system cuts the backlog to its own limit.
  if (bind(socket.get(), address, size) != 0 || listen(socket.get(), INT_MAX) != 0) {
    return SystemError();
  }
  bound.sockets.push_back(std::move(socket));
  return absl::OkStatus();
}

// An abstract name begins with a zero byte, and has no file.
absl::Status BindUnix(const std::string& name, BoundAddress& bound) {
  sockaddr_un local = {.sun_family = AF_UNIX, .sun_path = {}};
  if (name.empty()) return SystemError(ENOENT);
  if (name.size() >= sizeof(local.sun_path)) return SystemError(ENAMETOOLONG);
  name.copy(local.sun_path, name.size());
  const auto* address = reinterpret_cast<const sockaddr*>(&local);
  const socklen_t size = offsetof(sockaddr_un, sun_path) + name.size();
  if (name.front() != '\0') {
    bound.path = name;
    std::error_code ignored;
    if (std::filesystem::is_socket(name, ignored)) {
      const Descriptor probe = NewSocket(AF_UNIX);
      if (connect(probe.get(), address, size) != 0 && errno == ECONNREFUSED) unlink(name.c_str());
    }
  }
  return Listen(address, size, bound);
}

// The host and the port, as numbers.
using Name = std::pair<std::string, std::string>;

Name NameOf(const sockaddr* address, socklen_t size) {
  std::array<char, NI_MAXHOST> host{};
  std::array<char, NI_MAXSERV> port{};
  getnameinfo(address, size, host.data(), host.size(), port.data(), port.size(),
              NI_NUMERICHOST | NI_NUMERICSERV);
  return {host.data(), port.data()};
}

// Listens on every address of `host` that this machine has. Writes the port that it took.
absl::Status BindHost(const std::string& host, std::string& port, BoundAddress& bound) {
  addrinfo hints{};
  hints.ai_socktype = SOCK_STREAM;
  addrinfo* found = nullptr;
  if (const int error = getaddrinfo(host.c_str(), port.c_str(), &hints, &found)) {
    return absl::FailedPreconditionError(gai_strerror(error));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> owner(found, freeaddrinfo);
  absl::Status status;
  std::vector<std::string> seen;
  sockaddr_storage first{};
  for (; found != nullptr && !absl::IsAlreadyExists(status); found = found->ai_next) {
    const std::string number = NameOf(found->ai_addr, found->ai_addrlen).first;
    if (std::ranges::count(seen, number) > 0) continue;
    seen.push_back(number);
    // The port lies at the same place in the addresses of both versions of IP.
    if (!bound.sockets.empty()) {
      reinterpret_cast<sockaddr_in*>(found->ai_addr)->sin_port =
          reinterpret_cast<sockaddr_in*>(&first)->sin_port;
    }
    status = Listen(found->ai_addr, found->ai_addrlen, bound);
    if (!status.ok()) continue;
    socklen_t size = sizeof(first);
    getsockname(bound.sockets.front().get(), reinterpret_cast<sockaddr*>(&first), &size);
    port = NameOf(reinterpret_cast<sockaddr*>(&first), size).second;
  }
  return bound.sockets.empty() || absl::IsAlreadyExists(status) ? status : absl::OkStatus();
}

absl::Status BindTcp(const std::string& address, BoundAddress& bound) {
  const size_t colon = address.ends_with(']') ? std::string::npos : address.rfind(':');
  const std::string host(absl::StripSuffix(absl::StripPrefix(address.substr(0, colon), "["), "]"));
  std::string port = colon == std::string::npos ? "443" : address.substr(colon + 1);
  int number = -1;
  if (port.empty() || (absl::SimpleAtoi(port, &number) && (number < 0 || number > 65535))) {
    return absl::FailedPreconditionError("the port is not from 0 to 65535");
  }
  // Either wildcard stands for both versions of IP, where the machine has both.
  const bool wildcard = host == "0.0.0.0" || host == "::";
  absl::Status status = BindHost(wildcard ? "::" : host, port, bound);
  if (wildcard && absl::IsFailedPrecondition(status)) status = BindHost("0.0.0.0", port, bound);
  if (number == 0) bound.address.replace(bound.address.rfind(':') + 1, std::string::npos, port);
  return status;
}

// An address is a URI, in which "%20" is a space.
std::string Unescape(absl::string_view text) {
  std::string plain;
  for (size_t i = 0; i < text.size(); ++i) {
    const bool escape = text[i] == '%' && i + 2 < text.size() &&
                        absl::ascii_isxdigit(text[i + 1]) && absl::ascii_isxdigit(text[i + 2]);
    plain += escape ? static_cast<char>(std::stoi(std::string(text.substr(i + 1, 2)), nullptr, 16))
                    : text[i];
    if (escape) i += 2;
  }
  return plain;
}

}  // namespace

Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

absl::StatusOr<BoundAddress> Bind(const std::string& address) {
  BoundAddress bound = {.sockets = {}, .address = address, .path = {}};
  absl::string_view rest = address;
  absl::Status status;
  if (absl::ConsumePrefix(&rest, "unix:")) {
    status = BindUnix(Unescape(rest), bound);
  } else if (absl::ConsumePrefix(&rest, "unix-abstract:")) {
    status = BindUnix('\0' + Unescape(rest), bound);
  } else {
    if (absl::ConsumePrefix(&rest, "dns:")) rest = absl::StripPrefix(rest, "///");
    status = BindTcp(Unescape(rest), bound);
  }
  if (!status.ok()) return status;
  return bound;
}

std::string PeerName(const Descriptor& socket) {
  sockaddr_storage storage{};
  auto* address = reinterpret_cast<sockaddr*>(&storage);
  socklen_t size = sizeof(storage);
  if (getpeername(socket.get(), address, &size) != 0) return "unknown";
  if (storage.ss_family == AF_UNIX) return "unix:";
  const auto [host, port] = NameOf(address, size);
  if (absl::StrContains(host, '.')) {
    return absl::StrCat("ipv4:", absl::StripPrefix(host, "::ffff:"), ":", port);
  }
  return absl::StrCat("ipv6:%5B", host, "%5D:", port);
}

size_t OpenFileLimit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  return limit.rlim_cur;
}

void RaiseOpenFileLimit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace hdfilter::server
