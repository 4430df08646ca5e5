#include "client/cli/connection.h"

#include "client/formats/status.h"

namespace hdfilter::cli {

void AddServerFlags(ClientOptions& options, const std::string& server_help, Flags& flags) {
  flags.Group("Where it runs");
  AddSetting(flags, "server", &options.address, server_help).ValueName("ADDR");
  AddSetting(flags, "timeout", &options.timeout_seconds, "Give up on a request after this long")
      .ValueName("SECONDS");
  AddSetting(flags, "tls", &options.tls, "Use TLS and trust the system's CAs");
  AddSetting(flags, "tls-ca", &options.tls_ca_file, "Use TLS and trust this CA").ValueName("FILE");
  AddSetting(flags, "tls-server-name", &options.tls_server_name,
             "The name in the server's certificate")
      .ValueName("NAME");
  AddSetting(flags, "client-cert", &options.client_cert_file, "A certificate for mutual TLS")
      .ValueName("FILE");
  AddSetting(flags, "client-key", &options.client_key_file, "Its private key").ValueName("FILE");
  AddSetting(flags, "token-file", &options.token_file, "Send the bearer token in this file")
      .ValueName("FILE");
}

void Connection::AddFlags(Flags& flags) {
  AddServerFlags(options_, "Use this server, not one inside this process", flags);
  AddSetting(flags, "retries", &options_.retries, "Further tries if the server is away or busy");
  AddSetting(flags, "threads", &threads_, "Threads to use without --server (default: all cores)");
}

absl::StatusOr<Client> Connection::Open() {
  if (!options_.address.empty()) return Client::Connect(options_);
  ASSIGN_OR_RETURN(embedded_, server::EmbeddedServer::Start(threads_));
  return Client::Over(embedded_->channel(),
                      {.address = "", .timeout_seconds = options_.timeout_seconds});
}

}  // namespace hdfilter::cli
