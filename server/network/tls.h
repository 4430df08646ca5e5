// The server's side of TLS.

#ifndef HDFILTER_SERVER_NETWORK_TLS_H_
#define HDFILTER_SERVER_NETWORK_TLS_H_

#include <openssl/types.h>

#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace hdfilter::server {

using TlsContext = std::shared_ptr<SSL_CTX>;

// From PEM texts. Clients need a certificate that `client_ca` signed, unless that is empty.
absl::StatusOr<TlsContext> MakeTlsContext(const std::string& chain, const std::string& key,
                                          const std::string& client_ca);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_TLS_H_
