// Named values on standard output, as a table for people or as JSON for programs.

#ifndef HDFILTER_CLIENT_CLI_FACTS_H_
#define HDFILTER_CLIENT_CLI_FACTS_H_

#include <cstdint>
#include <string>
#include <variant>
#include <vector>

namespace hdfilter::cli {

// Text that is JSON already.
struct Json {
  std::string text;
};

struct Fact {
  std::string name;
  std::variant<std::string, bool, int64_t, double, std::vector<std::string>, std::vector<int64_t>,
               std::vector<double>, Json>
      value;
};

// One object on one line. As in the report, numbers that are not finite are the strings
// "Infinity", "-Infinity" and "NaN".
Json ToJson(const std::vector<Fact>& facts);
void PrintJson(const std::vector<Fact>& facts);

// One fact a line. Long lists are abridged.
void PrintTable(const std::vector<Fact>& facts);

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_FACTS_H_
