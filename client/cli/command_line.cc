#include "client/cli/command_line.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <iostream>

#include "absl/strings/str_cat.h"
#include "hdfilter/filter.h"

namespace hdfilter::cli {
namespace {

std::string UnknownCommand(const CLI::App& app, const std::string& word) {
  std::vector<std::string> names;
  for (const CLI::App* command : app.get_subcommands({})) names.push_back(command->get_name());
  const std::optional<std::string> nearest = NearestName(word, names);
  return absl::StrCat("'", word, "' is not a command",
                      nearest ? absl::StrCat(": did you mean '", *nearest, "'?") : "");
}

CLI::Option* AddOption(const Flag& flag, CLI::App& command) {
  if (flag.type == Flag::kSwitch) {
    return command.add_flag_callback(
        flag.name, [parse = flag.parse] { parse(""); }, flag.help);
  }
  const auto callback = [flag](const CLI::results_t& texts) {
    for (const std::string& text : texts) {
      if (flag.parse(text)) continue;
      throw CLI::ValidationError(
          absl::StrCat(flag.name, " is '", text, "' but takes ", flag.value_name));
    }
    return true;
  };
  CLI::Option* option = command.add_option(flag.name, CLI::callback_t(callback), flag.help);
  if (flag.type == Flag::kArguments) option->expected(1, -1)->allow_extra_args();
  return option->type_name(flag.value_name)->default_str(flag.default_value);
}

}  // namespace

CommandLine::CommandLine(const std::string& description, const std::string& examples)
    : app_(std::make_unique<CLI::App>(description, "hdfilter")) {
  app_->set_version_flag("--version", "hdfilter " + std::string(Version()));
  app_->require_subcommand(0, 1)->footer("Examples:\n" + examples);
  app_->get_formatter()->column_width(34);
}

CommandLine::~CommandLine() = default;

void CommandLine::AddCommand(const std::string& name, const std::string& description,
                             const std::string& examples, const Flags& flags) {
  CLI::App* command = app_->add_subcommand(name, description)->footer("Examples:\n" + examples);
  for (const Flag& flag : flags.all()) {
    // CLI11 hides the group that has no name.
    AddOption(flag, *command)
        ->group(flag.shown ? flag.group : "")
        ->required(flag.required)
        ->envname(flag.variable);
  }
}

std::optional<int> CommandLine::Parse(int argc, char** argv) {
  try {
    app_->parse(argc, argv);
  } catch (const CLI::Success& request) {
    return app_->exit(request);
  } catch (const CLI::ParseError& error) {
    const std::vector<CLI::App*> chosen = app_->get_subcommands();
    const bool unknown = chosen.empty() && argc > 1 && argv[1][0] != '-';
    std::cerr << "hdfilter: error: " << (unknown ? UnknownCommand(*app_, argv[1]) : error.what())
              << "\nSee 'hdfilter " << (chosen.empty() ? "" : chosen.front()->get_name() + " ")
              << "--help'.\n";
    return 2;
  }
  if (!app_->get_subcommands().empty()) return std::nullopt;
  std::cerr << app_->help();
  return 2;
}

bool CommandLine::Chose(const std::string& command) const { return app_->got_subcommand(command); }

}  // namespace hdfilter::cli
