#include "client/gateway/http/hosts.h"

#include <arpa/inet.h>
#include <netdb.h>

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"

namespace hdfilter::gateway {
namespace {

// "example.org:80" gives "example.org", and "[::1]:80" gives "::1".
std::string WithoutPort(absl::string_view host) {
  const size_t colon = host.find_last_not_of("0123456789");
  if (colon != std::string::npos && host[colon] == ':') host = host.substr(0, colon);
  return absl::AsciiStrToLower(absl::StripSuffix(absl::StripPrefix(host, "["), "]"));
}

bool NamesLoopback(const std::string& name) {
  in_addr address{};
  return name == "localhost" || name == "::1" ||
         (inet_pton(AF_INET, name.c_str(), &address) == 1 && name.starts_with("127."));
}

}  // namespace

bool IsLoopback(const server::BoundAddress& bound) {
  return std::ranges::all_of(bound.sockets, [](const Descriptor& socket) {
    sockaddr_storage storage{};
    auto* address = reinterpret_cast<sockaddr*>(&storage);
    socklen_t size = sizeof(storage);
    std::array<char, NI_MAXHOST> host{};
    getsockname(socket.get(), address, &size);
    getnameinfo(address, size, host.data(), host.size(), nullptr, 0, NI_NUMERICHOST);
    return storage.ss_family == AF_UNIX ||
           NamesLoopback(std::string(absl::StripPrefix(host.data(), "::ffff:")));
  });
}

absl::Status Hosts::Check(const Request& request) const {
  const auto listed = [&](const std::string& host) {
    return std::ranges::any_of(allowed, [&](const std::string& name) {
      return absl::EqualsIgnoreCase(name, host) || absl::EqualsIgnoreCase(name, WithoutPort(host));
    });
  };
  const auto refuse = [](const char* header, const std::string& value) {
    return absl::PermissionDeniedError(absl::StrCat(
        "the ", header, " '", value, "' is not this gateway's: if it is, add it to --allow-host"));
  };
  const std::string host = request.Header("host"), origin = request.Header("origin");
  // Browsers always send a Host.
  if ((loopback || !allowed.empty()) && !host.empty() && !NamesLoopback(WithoutPort(host)) &&
      !listed(host)) {
    return refuse("Host", host);
  }
  if (origin.empty()) return absl::OkStatus();
  const size_t scheme = origin.find("://");
  const std::string site = scheme == std::string::npos ? origin : origin.substr(scheme + 3);
  // Another port of this machine is another program's, whatever the list says of its name.
  const bool own =
      absl::EqualsIgnoreCase(site, host) || (listed(site) && !NamesLoopback(WithoutPort(site)));
  return own ? absl::OkStatus() : refuse("Origin", origin);
}

}  // namespace hdfilter::gateway
