// The subcommands of the hdfilter program. main.cc lists them.

#ifndef HDFILTER_CLIENT_CLI_COMMAND_H_
#define HDFILTER_CLIENT_CLI_COMMAND_H_

#include <memory>

#include "absl/status/status.h"
#include "client/cli/flags.h"

namespace hdfilter::cli {

class Command {
 public:
  virtual ~Command() = default;

  // Binds flags to the command's members, which are set before Run.
  virtual void AddFlags(Flags& flags) = 0;

  // An error is printed, and decides the exit status.
  virtual absl::Status Run() = 0;
};

std::unique_ptr<Command> MakeBilateralCommand();
std::unique_ptr<Command> MakeNlmCommand();
std::unique_ptr<Command> MakeDenoiseCommand();
std::unique_ptr<Command> MakeInfoCommand();
std::unique_ptr<Command> MakeCompareCommand();
std::unique_ptr<Command> MakeHealthCommand();
std::unique_ptr<Command> MakeLoadCommand();
std::unique_ptr<Command> MakeServeCommand();

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_COMMAND_H_
