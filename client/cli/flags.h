// The settings of a command, each declared once. The command line is built from them, and so are
// the gateway's parameters, its OpenAPI document and the controls of its page.

#ifndef HDFILTER_CLIENT_CLI_FLAGS_H_
#define HDFILTER_CLIENT_CLI_FLAGS_H_

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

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

// The values that are worth trying, for a slider on the page. They limit nothing.
struct Slider {
  // What the three numbers are multiples of.
  enum Unit {
    kOne,
    // The standard deviation of the noise in the guide, or else in the input.
    kNoise,
    // The distance between two of its pixels that is a faint edge, well clear of that noise.
    kFaintEdge,
  };

  double low, first, high;
  Unit unit = kOne;
};

struct Flag {
  enum Type { kText, kNumber, kInteger, kSwitch, kArguments };

  // "--sigma-space". A name without dashes is a positional argument.
  std::string name{};
  // Its name over HTTP, which is Python's: "sigma_space". A switch "--no-x" is "x", inverted.
  std::string parameter{};
  std::string help{};
  Type type = kText;
  // Takes the value, or returns false to refuse it. A switch gets "", and each of several
  // arguments gets a call of its own.
  std::function<bool(const std::string&)> parse{};
  // What it takes, for a person: "NUMBER", "N[,N...]". Only "FILE" and "FOLDER" name paths.
  std::string value_name{};
  std::vector<std::string> choices{};
  std::string default_value{};
  std::optional<Slider> slider{};
  std::string variable{};
  std::string group{};
  // Flags that are not shown are accepted all the same.
  bool shown = true;
  bool required = false;
};

// The flags of one command. Values must outlive the parsing.
class Flags {
 public:
  // A name without dashes is a required positional argument. The help shows a number's or a
  // string's present value as the default, unless that is 0 or empty.
  template <class T>
  Flags& Add(const std::string& name, T* value, const std::string& help) {
    AddParser(
        name, [value](const std::string& text) { return Parse(text, value); }, help);
    all_.back().type = TypeOf(value);
    if constexpr (std::is_arithmetic_v<T>) ShowDefault(static_cast<double>(*value));
    if constexpr (std::is_same_v<T, std::string>) ValueName("TEXT").ShowDefault(*value);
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
      all_.back().choices.push_back(word);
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

  // These five apply to the flag that was added last.
  Flags& Required();
  Flags& ValueName(const std::string& name);
  Flags& Env(const std::string& variable);
  // For a flag that Python calls by another name than its own with underscores.
  Flags& Parameter(const std::string& name);
  Flags& Slide(const Slider& slider);

  // Starts a section of the help.
  Flags& Group(const std::string& title, bool shown = true);

  const std::vector<Flag>& all() const { return all_; }

 private:
  template <class T>
  static Flag::Type TypeOf(const T*) {
    if (std::is_integral_v<T>) return Flag::kInteger;
    return std::is_floating_point_v<T> ? Flag::kNumber : Flag::kText;
  }
  template <class T>
  static Flag::Type TypeOf(const std::optional<T>*) {
    return TypeOf(static_cast<const T*>(nullptr));
  }

  void ShowDefault(double value);
  void ShowDefault(const std::string& value) { all_.back().default_value = value; }

  std::vector<Flag> all_;
  std::string group_ = "Options";
  bool shown_ = true;
};

// The one of `names` that `word` resembles or begins, if any.
std::optional<std::string> NearestName(const std::string& word,
                                       const std::vector<std::string>& names);

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_FLAGS_H_
