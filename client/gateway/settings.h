// A request's parameters and files, which are the command line's flags under Python's names.

#ifndef HDFILTER_CLIENT_GATEWAY_SETTINGS_H_
#define HDFILTER_CLIENT_GATEWAY_SETTINGS_H_

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "client/cli/job.h"
#include "client/gateway/http/messages.h"

namespace hdfilter::gateway {

// The field of the file that is filtered, which is also its name in the request's folder.
inline constexpr char kImageField[] = "image";

enum class Task {
  kFilter,    // Reads the files, filters, and writes the result.
  kDescribe,  // Reads one file, as `info` does.
  kKeep,      // Reads the files, for the page to filter later.
};

struct Operation {
  const char* name;
  const char* summary;
  decltype(Options::operation) (*make)();
};

inline constexpr std::array kOperations = {
    Operation{"denoise", "Finds the noise and removes it. It needs no settings",
              []() -> decltype(Options::operation) { return Denoise{}; }},
    Operation{"bilateral", "Smooths and keeps edges, by the image's own likeness or a guide's",
              []() -> decltype(Options::operation) { return Bilateral{}; }},
    Operation{"nlm", "Non-local means: averages pixels whose surrounding patches are alike",
              []() -> decltype(Options::operation) { return Nlm{}; }}};

// Whether the flag is a field of a multipart body. A client never names a path.
bool TakesFile(const cli::Flag& flag);

// The flags point into it, so it stays where it is.
class Settings {
 public:
  // `operation` counts in kOperations.
  Settings(Task task, size_t operation);
  Settings(const Settings&) = delete;

  // Null if there is none.
  const cli::Flag* Find(const std::string& parameter) const;

  // Those that a client may give.
  std::vector<const cli::Flag*> parameters() const;

  // Fails for a parameter that is unknown, repeated or malformed.
  absl::Status Set(const std::string& parameter, const std::string& value);

  // Says that the request's folder has a file of this name.
  void SetFile(const std::string& field);

  // Once all are set.
  absl::Status Check() const;

  // All that Set has been given.
  const Pairs& given() const { return given_; }

  const Task task;
  const size_t operation;
  cli::Job job;
  // The result's extension, without its dot. Empty for the input's own.
  std::string format;
  std::string request_id;
  std::optional<double> timeout;

 private:
  bool Has(const std::string& parameter) const;

  cli::Flags flags_;
  Pairs given_;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_SETTINGS_H_
