#include "server/network/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>

#include <array>
#include <vector>

#include "absl/strings/str_cat.h"

namespace hdfilter::server {
namespace {

std::shared_ptr<BIO> Reader(const std::string& text) {
  return {BIO_new_mem_buf(text.data(), static_cast<int>(text.size())), BIO_free};
}

// Without it, OpenSSL would ask at the terminal for the password of an encrypted key.
int NoPassword(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) { return 0; }

std::vector<std::shared_ptr<X509>> ReadCertificates(const std::string& text) {
  std::vector<std::shared_ptr<X509>> certificates;
  const std::shared_ptr<BIO> reader = Reader(text);
  while (X509* next = PEM_read_bio_X509_AUX(reader.get(), nullptr, NoPassword, nullptr)) {
    certificates.emplace_back(next, X509_free);
  }
  // The end of the text counts as an error.
  ERR_clear_error();
  return certificates;
}

absl::Status Refusal(const char* rule) {
  const char* reason = ERR_reason_error_string(ERR_get_error());
  ERR_clear_error();
  return absl::FailedPreconditionError(reason ? absl::StrCat(rule, " (", reason, ")") : rule);
}

int ChooseHttp2(SSL* /*ssl*/, const unsigned char** chosen, unsigned char* chosen_size,
                const unsigned char* offered, unsigned int offered_size, void* /*data*/) {
  static constexpr std::array<unsigned char, 3> kHttp2 = {2, 'h', '2'};
  const int result = SSL_select_next_proto(const_cast<unsigned char**>(chosen), chosen_size,
                                           kHttp2.data(), kHttp2.size(), offered, offered_size);
  return result == OPENSSL_NPN_NEGOTIATED ? SSL_TLSEXT_ERR_OK : SSL_TLSEXT_ERR_ALERT_FATAL;
}

absl::Status UseIdentity(const std::string& chain, const std::string& key, SSL_CTX* context) {
  const auto certificates = ReadCertificates(chain);
  bool usable = !certificates.empty() && SSL_CTX_use_certificate(context, certificates[0].get());
  for (size_t i = 1; i < certificates.size(); ++i) {
    usable = usable && SSL_CTX_add1_chain_cert(context, certificates[i].get());
  }
  if (!usable) return Refusal("--tls-cert must hold a usable certificate");
  const std::shared_ptr<EVP_PKEY> secret(
      PEM_read_bio_PrivateKey(Reader(key).get(), nullptr, NoPassword, nullptr), EVP_PKEY_free);
  if (secret == nullptr) return Refusal("--tls-key must hold a private key without a password");
  if (!SSL_CTX_use_PrivateKey(context, secret.get()) || !SSL_CTX_check_private_key(context)) {
    return Refusal("--tls-key must match the certificate in --tls-cert");
  }
  return absl::OkStatus();
}

absl::Status RequireClientsOf(const std::string& client_ca, SSL_CTX* context) {
  const auto authorities = ReadCertificates(client_ca);
  X509_STORE* store = SSL_CTX_get_cert_store(context);
  bool usable = !authorities.empty();
  for (const std::shared_ptr<X509>& authority : authorities) {
    usable = usable && X509_STORE_add_cert(store, authority.get()) &&
             SSL_CTX_add_client_CA(context, authority.get());
  }
  if (!usable) return Refusal("--tls-client-ca must hold a usable certificate");
  // An intermediate CA is trusted without its root.
  X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<TlsContext> MakeTlsContext(const std::string& chain, const std::string& key,
                                          const std::string& client_ca) {
  TlsContext context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
  // What HTTP/2 asks of TLS, by section 9.2 of RFC 9113.
  if (context == nullptr || !SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION) ||
      !SSL_CTX_set_cipher_list(context.get(), "ECDHE+AESGCM:ECDHE+CHACHA20")) {
    return Refusal("OpenSSL must offer TLS 1.2");
  }
  SSL_CTX_set_alpn_select_cb(context.get(), ChooseHttp2, nullptr);
  // No session is resumed, so every connection is checked against the files of its time.
  SSL_CTX_set_options(context.get(),
                      SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context.get(), 0);

  absl::Status status = UseIdentity(chain, key, context.get());
  if (status.ok() && !client_ca.empty()) status = RequireClientsOf(client_ca, context.get());
  if (!status.ok()) return status;
  return context;
}

}  // namespace hdfilter::server
