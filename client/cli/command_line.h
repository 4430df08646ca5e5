// The command line. CLI11 does the parsing, and is slow to compile, so only one file includes it.

#ifndef HDFILTER_CLIENT_CLI_COMMAND_LINE_H_
#define HDFILTER_CLIENT_CLI_COMMAND_LINE_H_

#include <memory>
#include <optional>
#include <string>

#include "client/cli/flags.h"

namespace CLI {
class App;
}  // namespace CLI

namespace hdfilter::cli {

class CommandLine {
 public:
  CommandLine(const std::string& description, const std::string& examples);
  ~CommandLine();

  void AddCommand(const std::string& name, const std::string& description,
                  const std::string& examples, const Flags& flags);

  // Returns the exit status if the program is done, having printed its help or a usage error.
  std::optional<int> Parse(int argc, char** argv);

  bool Chose(const std::string& command) const;

 private:
  std::unique_ptr<CLI::App> app_;
};

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_COMMAND_LINE_H_
