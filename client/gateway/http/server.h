// HTTP/1.1 through libmicrohttpd, with a thread for each connection.

#ifndef HDFILTER_CLIENT_GATEWAY_HTTP_SERVER_H_
#define HDFILTER_CLIENT_GATEWAY_HTTP_SERVER_H_

#include <functional>
#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "client/gateway/http/messages.h"

namespace hdfilter::gateway {

inline constexpr int kMaxConnections = 512;
// A body may fall behind this pace by the idle timeout, and no further.
inline constexpr double kSlowestBytesPerSecond = 1024;

// One request, which lives until its response is sent or its client has left. One thread makes
// all the calls, and they may block.
class Exchange {
 public:
  virtual ~Exchange() = default;

  // An error of either ends the request at once, with the response of Refuse.
  virtual absl::Status Admit() = 0;
  virtual absl::Status Take(const Piece& piece) = 0;

  // Once the body is whole.
  virtual Response Answer() = 0;
  virtual Response Refuse(const absl::Status& status) = 0;
};

class HttpServer {
 public:
  struct Options {
    // For a request's head as a whole, and for a pause in a body that goes either way.
    int idle_seconds;
    // The request outlives its exchange.
    std::function<std::unique_ptr<Exchange>(const Request&)> begin;
  };

  static absl::StatusOr<std::unique_ptr<HttpServer>> Start(server::BoundAddress bound,
                                                           Options options);

  // Closes all connections, and waits for their exchanges.
  virtual ~HttpServer() = default;

  // Closes the connections that have fallen behind. Call it a few times a second.
  virtual void CloseLaggards() = 0;

  // Closes the port. Connections that are open go on.
  virtual void StopAccepting() = 0;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_HTTP_SERVER_H_
