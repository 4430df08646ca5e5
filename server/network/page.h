// Serves one page over HTTP, once for each connection. An idle client holds no thread.

#ifndef HDFILTER_SERVER_NETWORK_PAGE_H_
#define HDFILTER_SERVER_NETWORK_PAGE_H_

#include <functional>
#include <memory>
#include <string>

#include "server/network/listener.h"

namespace hdfilter::server {

struct Page {
  std::string path;
  std::string content_type;
  std::function<std::string()> text;
};

// The whole of HTTP's response.
std::string AnswerPageRequest(const std::string& request, const Page& page);

// `context` must have one thread, and `page` must outlive it.
std::shared_ptr<Connection> StartPageRequest(asio::io_context& context, Descriptor socket,
                                             const Page& page);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_NETWORK_PAGE_H_
