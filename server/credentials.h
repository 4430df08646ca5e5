// The server's certificate and token, as their files last held them.

#ifndef HDFILTER_SERVER_CREDENTIALS_H_
#define HDFILTER_SERVER_CREDENTIALS_H_

#include <array>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/status/statusor.h"
#include "server/network/tls.h"

namespace hdfilter::server {

// Paths, of which any may be empty.
struct CredentialFiles {
  std::string tls_cert;
  std::string tls_key;
  std::string tls_client_ca;
  std::string token;
};

// Thread-safe, but for Reload, which one thread may call. It must succeed once before any use.
class Credentials {
 public:
  explicit Credentials(CredentialFiles files) : files_(std::move(files)) {}

  // Reads the files, and returns whether they have changed. After a fault in the token or in the
  // files of TLS, the earlier ones stay in force.
  absl::StatusOr<bool> Reload();

  // For a new connection. Null without TLS.
  TlsContext tls() const;

  // `authorization` is the call's metadata of that name.
  absl::Status Authenticate(std::optional<std::string_view> authorization) const;

 private:
  absl::StatusOr<bool> ReloadTls();
  absl::StatusOr<bool> ReloadToken();

  const CredentialFiles files_;
  // The texts that tls_ was made from.
  std::array<std::string, 3> pems_;
  mutable std::mutex mutex_;
  TlsContext tls_;
  std::string authorization_;
};

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_CREDENTIALS_H_
