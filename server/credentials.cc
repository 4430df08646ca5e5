#include "server/credentials.h"

#include <openssl/crypto.h>

#include "proto/secrets.h"

namespace hdfilter::server {

absl::StatusOr<bool> Credentials::Reload() {
  const absl::StatusOr<bool> tls = ReloadTls();
  const absl::StatusOr<bool> token = ReloadToken();
  if (!tls.ok()) return tls.status();
  if (!token.ok()) return token.status();
  return *tls || *token;
}

absl::StatusOr<bool> Credentials::ReloadTls() {
  const std::array paths = {files_.tls_cert, files_.tls_key, files_.tls_client_ca};
  constexpr std::array kNames = {"certificate", "key", "client CA"};
  if (paths == decltype(paths){}) return false;
  if (files_.tls_cert.empty() || files_.tls_key.empty()) {
    return absl::InvalidArgumentError("TLS needs both --tls-cert and --tls-key");
  }
  std::array<std::string, 3> pems = pems_;
  for (size_t i = 0; i < paths.size(); ++i) {
    if (!pems[i].empty() && !proto::CanReread(paths[i])) continue;
    absl::StatusOr<std::string> pem = proto::ReadPem(paths[i], kNames[i]);
    if (!pem.ok()) return pem.status();
    pems[i] = *std::move(pem);
  }
  if (pems == pems_) return false;
  absl::StatusOr<TlsContext> context = MakeTlsContext(pems[0], pems[1], pems[2]);
  if (!context.ok()) return context.status();
  pems_ = std::move(pems);
  const std::lock_guard lock(mutex_);
  tls_ = *std::move(context);
  return true;
}

absl::StatusOr<bool> Credentials::ReloadToken() {
  if (!authorization_.empty() && !proto::CanReread(files_.token)) return false;
  absl::StatusOr<std::string> authorization = proto::ReadAuthorization(files_.token);
  if (!authorization.ok()) return authorization.status();
  if (*authorization == authorization_) return false;
  const std::lock_guard lock(mutex_);
  authorization_ = *std::move(authorization);
  return true;
}

TlsContext Credentials::tls() const {
  const std::lock_guard lock(mutex_);
  return tls_;
}

absl::Status Credentials::Authenticate(std::optional<std::string_view> authorization) const {
  if (files_.token.empty()) return absl::OkStatus();
  if (!authorization) {
    return absl::UnauthenticatedError(
        "this server needs a token: give --token-file, or send \"authorization: Bearer TOKEN\"");
  }
  const std::lock_guard lock(mutex_);
  if (authorization->size() != authorization_.size() ||
      CRYPTO_memcmp(authorization->data(), authorization_.data(), authorization_.size()) != 0) {
    return absl::UnauthenticatedError("the token is not this server's");
  }
  return absl::OkStatus();
}

}  // namespace hdfilter::server
