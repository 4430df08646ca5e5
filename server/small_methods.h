// What health, reflection and GetServerInfo answer.

#ifndef HDFILTER_SERVER_SMALL_METHODS_H_
#define HDFILTER_SERVER_SMALL_METHODS_H_

#include <atomic>
#include <map>
#include <string>

#include "server/limits.h"
#include "server/small_calls.h"

namespace hdfilter::server {

// By their paths.
using SmallMethods = std::map<std::string, SmallMethod>;

// Health and reflection, which need no token. `ready` must outlive them.
SmallMethods OpenMethods(const std::atomic<bool>& ready, bool with_filter_service);

SmallMethod ServerInfoMethod(const Limits& limits);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_SMALL_METHODS_H_
