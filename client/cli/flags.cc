#include "client/cli/flags.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <iostream>
#include <numeric>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "hdfilter/filter.h"

namespace hdfilter::cli {
namespace {

// The fewest letters to add, drop or change that turn one word into the other.
size_t EditDistance(const std::string& a, const std::string& b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t i = 1; i < row.size(); ++i) {
      const size_t changed = diagonal + (letter == b[i - 1] ? 0 : 1);
      diagonal = std::exchange(row[i], std::min({changed, row[i] + 1, row[i - 1] + 1}));
    }
  }
  return row.back();
}

// Says that `word` is no command, and names the one that it resembles or begins, if any.
std::string UnknownCommand(const CLI::App& app, const std::string& word) {
  const std::string typed = absl::AsciiStrToLower(word);
  std::string hint;
  // Swapping two letters takes two edits. A word of one or two is that near to any short name.
  size_t nearest = typed.size() > 2 ? 3 : 2;
  for (const CLI::App* command : app.get_subcommands({})) {
    const std::string& name = command->get_name();
    const size_t distance =
        !typed.empty() && name.starts_with(typed) ? 0 : EditDistance(typed, name);
    if (distance >= nearest) continue;
    nearest = distance;
    hint = absl::StrCat(": did you mean '", name, "'?");
  }
  return absl::StrCat("'", word, "' is not a command", hint);
}

}  // namespace

bool Parse(const std::string& text, std::string* value) {
  *value = text;
  return true;
}
bool Parse(const std::string& text, int* value) { return absl::SimpleAtoi(text, value); }
bool Parse(const std::string& text, int64_t* value) { return absl::SimpleAtoi(text, value); }
bool Parse(const std::string& text, uint64_t* value) { return absl::SimpleAtoi(text, value); }
bool Parse(const std::string& text, double* value) { return absl::SimpleAtod(text, value); }

std::vector<std::string> SplitList(const std::string& text) { return absl::StrSplit(text, ','); }

Flags& Flags::Add(const std::string& name, bool* value, const std::string& help) {
  last_ = command_->add_flag_callback(
      name, [value, given = !*value] { *value = given; }, help);
  last_->group(group_);
  return *this;
}

Flags& Flags::AddParser(const std::string& name,
                        const std::function<bool(const std::string&)>& parse,
                        const std::string& help) {
  const auto callback = [parse, name, command = command_](const CLI::results_t& texts) {
    if (parse(texts.back())) return true;
    throw CLI::ValidationError(absl::StrCat(name, " is '", texts.back(), "' but takes ",
                                            command->get_option(name)->get_type_name()));
  };
  last_ = command_->add_option(name, CLI::callback_t(callback), help);
  last_->type_name("NUMBER")->group(group_)->required(!name.starts_with('-'));
  return *this;
}

Flags& Flags::AddArguments(const std::string& name, std::vector<std::string>* values,
                           const std::string& help) {
  const auto callback = [values](const CLI::results_t& texts) {
    *values = texts;
    return true;
  };
  last_ = command_->add_option(name, CLI::callback_t(callback), help);
  last_->expected(1, -1)->allow_extra_args();
  return Required();
}

Flags& Flags::Required() {
  last_->required();
  return *this;
}

Flags& Flags::ValueName(const std::string& name) {
  last_->type_name(name);
  return *this;
}

Flags& Flags::Env(const std::string& variable) {
  last_->envname(variable);
  return *this;
}

Flags& Flags::Group(const std::string& title, bool shown) {
  group_ = shown ? title : "";  // CLI11 hides the group that has no name.
  return *this;
}

Flags& Flags::ShowDefault(double value) {
  return value == 0 ? *this : ShowDefault(absl::StrCat(value));
}

Flags& Flags::ShowDefault(const std::string& value) {
  last_->default_str(value);
  return *this;
}

CommandLine::CommandLine(const std::string& description, const std::string& examples)
    : app_(std::make_unique<CLI::App>(description, "hdfilter")) {
  app_->set_version_flag("--version", "hdfilter " + std::string(Version()));
  app_->require_subcommand(0, 1)->footer("Examples:\n" + examples);
  app_->get_formatter()->column_width(34);
}

CommandLine::~CommandLine() = default;

Flags CommandLine::AddCommand(const std::string& name, const std::string& description,
                              const std::string& examples) {
  return Flags(app_->add_subcommand(name, description)->footer("Examples:\n" + examples));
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
