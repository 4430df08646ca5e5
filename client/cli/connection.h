// The flags that choose a server, and the connection to it.

#ifndef HDFILTER_CLIENT_CLI_CONNECTION_H_
#define HDFILTER_CLIENT_CLI_CONNECTION_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "client/cli/flags.h"
#include "hdfilter/client.h"
#include "server/embedded.h"

namespace hdfilter::cli {

inline constexpr char kTokenHelp[] = "Send the bearer token in this file";

// Adds the flag --`name`, which also reads an HDFILTER_* variable.
template <class T>
Flags& AddSetting(Flags& flags, const std::string& name, T* value, const std::string& help) {
  const std::string variable = absl::AsciiStrToUpper(absl::StrReplaceAll(name, {{"-", "_"}}));
  return flags.Add("--" + name, value, help).Env("HDFILTER_" + variable);
}

// Adds --server and the flags for reaching it.
void AddServerFlags(ClientOptions& options, const std::string& server_help, Flags& flags,
                    const std::string& token_help = kTokenHelp);

class Connection {
 public:
  explicit Connection(ClientOptions defaults = {.address = ""}) : options_(std::move(defaults)) {}

  void AddFlags(Flags& flags, const std::string& token_help = kTokenHelp);

  const ClientOptions& options() const { return options_; }

  // Without --server, starts a server in this process, which lives as long as this object.
  absl::StatusOr<Client> Open();

 private:
  ClientOptions options_;
  int threads_ = 0;
  std::unique_ptr<server::EmbeddedServer> embedded_;
};

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_CONNECTION_H_
