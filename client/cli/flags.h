// The command line. CLI11 does the parsing, and is slow to compile, so only flags.cc includes it.

#ifndef HDFILTER_CLIENT_CLI_FLAGS_H_
#define HDFILTER_CLIENT_CLI_FLAGS_H_

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace CLI {
class App;
class Option;
}  // namespace CLI

namespace hdfilter::cli {

// Each returns false if `text` is not such a value. Lists are separated by commas.
bool Parse(const std::string& text, std::string* value);
bool Parse(const std::string& text, int* value);
bool Parse(const std::string& text, int64_t* value);
bool Parse(const std::string& text, uint64_t* value);
bool Parse(const std::string& text, double* value);
std::vector<std::string> SplitList(const std::string& text);

template <class T>
bool Parse(const std::string& text, std::optional<T>* value) {
  return Parse(text, &value->emplace());
}

template <class T>
bool Parse(const std::string& text, std::vector<T>* values) {
  values->clear();
  for (const std::string& piece : SplitList(text)) {
    if (!Parse(piece, &values->emplace_back())) return false;
  }
  return true;
}

// The flags of one command. Values must outlive the parsing.
class Flags {
 public:
  explicit Flags(CLI::App* command) : command_(command) {}

  // A name without dashes is a required positional argument. The help shows a number's or a
  // string's present value as the default, unless that is 0 or empty.
  template <class T>
  Flags& Add(const std::string& name, T* value, const std::string& help) {
    AddParser(
        name, [value](const std::string& text) { return Parse(text, value); }, help);
    if constexpr (std::is_arithmetic_v<T>) ShowDefault(static_cast<double>(*value));
    if constexpr (std::is_same_v<T, std::string>) ShowDefault(*value).ValueName("TEXT");
    return *this;
  }

  // A switch, which inverts the value.
  Flags& Add(const std::string& name, bool* value, const std::string& help);

  template <class T>
  Flags& AddChoice(const std::string& name, T* value,
                   const std::vector<std::pair<std::string, T>>& choices, const std::string& help) {
    const auto parse = [value, choices](const std::string& text) {
      for (const auto& [word, choice] : choices) {
        if (word != text) continue;
        *value = choice;
        return true;
      }
      return false;
    };
    std::string words;
    AddParser(name, parse, help);
    for (const auto& [word, choice] : choices) {
      words += (words.empty() ? "" : "|") + word;
      if (choice == *value) ShowDefault(word);
    }
    return ValueName(words);
  }

  // A flag whose value goes to `parse`, which returns false to refuse it.
  Flags& AddParser(const std::string& name, const std::function<bool(const std::string&)>& parse,
                   const std::string& help);

  // One or more positional arguments.
  Flags& AddArguments(const std::string& name, std::vector<std::string>* values,
                      const std::string& help);

  // These three apply to the flag that was added last.
  Flags& Required();
  Flags& ValueName(const std::string& name);
  Flags& Env(const std::string& variable);

  // Starts a section of the help. Flags that are not `shown` there are accepted all the same.
  Flags& Group(const std::string& title, bool shown = true);

 private:
  Flags& ShowDefault(double value);
  Flags& ShowDefault(const std::string& value);

  CLI::App* command_;
  CLI::Option* last_ = nullptr;
  std::string group_ = "Options";
};

class CommandLine {
 public:
  CommandLine(const std::string& description, const std::string& examples);
  ~CommandLine();

  Flags AddCommand(const std::string& name, const std::string& description,
                   const std::string& examples);

  // Returns the exit status if the program is done, having printed its help or a usage error.
  std::optional<int> Parse(int argc, char** argv);

  bool Chose(const std::string& command) const;

 private:
  std::unique_ptr<CLI::App> app_;
};

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_FLAGS_H_
