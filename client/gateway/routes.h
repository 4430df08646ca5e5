// The paths that the gateway answers.

#ifndef HDFILTER_CLIENT_GATEWAY_ROUTES_H_
#define HDFILTER_CLIENT_GATEWAY_ROUTES_H_

#include <optional>
#include <string>
#include <vector>

#include "client/gateway/call.h"

namespace hdfilter::gateway {

struct Route {
  enum Kind {
    kOpen,    // Needs no token, and has no parameters.
    kQuick,   // Has no parameters.
    kWork,    // Has parameters, and waits for a turn.
    kUpload,  // Also has files.
  };

  const char* method;
  std::string path;
  Kind kind;
  std::function<absl::StatusOr<Response>(Call&)> answer;
  // For the settings of those that have parameters.
  Task task = Task::kFilter;
  size_t operation = 0;
};

// The public API, health and metrics.
void AddApiRoutes(std::vector<Route>& routes);

// The page's files, and its own routes under /page/, which may change with any version.
void AddPageRoutes(std::vector<Route>& routes);

// The members of two JSON objects, neither of which is empty, as one.
std::string JoinObjects(const std::string& first, const std::string& second);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_ROUTES_H_
