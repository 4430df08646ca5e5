// The server's log: one JSON object a line, on standard error.

#ifndef HDFILTER_SERVER_LOG_H_
#define HDFILTER_SERVER_LOG_H_

#include <string>

#include "server/outcome.h"

namespace hdfilter::server {

enum class Level { kInfo, kWarning, kError };

// Starts the log while it lives, and takes over gRPC's and Protocol Buffers' own messages. A
// thread writes the lines, so a slow reader loses old ones and delays no request.
class LogScope {
 public:
  // "info", "warning", "error" or "off".
  explicit LogScope(const std::string& level);
  LogScope(const LogScope&) = delete;
  LogScope& operator=(const LogScope&) = delete;
  ~LogScope();
};

// LogLine("listening").Add("address", address).Write(). Text is escaped, and cut if long.
class LogLine {
 public:
  explicit LogLine(const std::string& event);
  LogLine& Add(const char* key, const std::string& text);
  // Leaves out a number that JSON cannot hold.
  LogLine& Add(const char* key, double number);
  void Write(Level level = Level::kInfo) const;

 private:
  std::string fields_;
};

void LogRequest(const Outcome& outcome);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_LOG_H_
