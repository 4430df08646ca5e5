#include "server/network/page.h"

#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <asio/read_until.hpp>
#include <asio/steady_timer.hpp>
#include <asio/write.hpp>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace hdfilter::server {
namespace {

using Clock = std::chrono::steady_clock;
using Socket = asio::generic::stream_protocol::socket;

// For the request and its answer together.
constexpr auto kTimeAllowed = std::chrono::seconds(30);
constexpr size_t kMaxRequestBytes = 16 << 10;

class PageRequest : public Connection, public std::enable_shared_from_this<PageRequest> {
 public:
  PageRequest(asio::io_context& context, Descriptor socket, const Page& page)
      : context_(context), page_(page) {
    socket_.assign({AF_UNSPEC, 0}, socket.get());
    socket.Release();
  }

  void Read() {
    timer_.async_wait([self = shared_from_this()](const asio::error_code&) { self->Close(); });
    asio::async_read_until(socket_, asio::dynamic_buffer(request_, kMaxRequestBytes), "\r\n\r\n",
                           [self = shared_from_this()](const asio::error_code& error, size_t) {
                             error ? self->Close() : self->Write();
                           });
  }

  void DropIfSilent(Clock::time_point time) override {
    asio::post(context_, [this, self = shared_from_this(), time] {
      if (answer_.empty() && opened_ < time) Close();
    });
  }

 private:
  void Write() {
    answer_ = AnswerPageRequest(request_, page_);
    asio::async_write(
        socket_, asio::buffer(answer_),
        [self = shared_from_this()](const asio::error_code&, size_t) { self->Close(); });
  }

  void Close() {
    socket_ = Socket(context_);
    timer_.cancel();
  }

  asio::io_context& context_;
  const Page& page_;
  const Clock::time_point opened_ = Clock::now();
  Socket socket_{context_};
  asio::steady_timer timer_{context_, kTimeAllowed};
  std::string request_;
  std::string answer_;
};

}  // namespace

std::string AnswerPageRequest(const std::string& request, const Page& page) {
  // "METHOD PATH?QUERY VERSION"
  const std::vector<std::string> words =
      absl::StrSplit(request, absl::MaxSplits(absl::ByAnyChar(" ?"), 2));
  const bool found = words.size() > 1 && (words[1] == page.path || words[1] == page.path + "/");
  const std::string body = found ? page.text() : absl::StrCat("Only ", page.path, " is here.\n");
  return absl::StrCat("HTTP/1.1 ", found ? "200 OK" : "404 Not Found",
                      "\r\nContent-Type: ", found ? page.content_type : "text/plain",
                      "\r\nContent-Length: ", body.size(), "\r\nConnection: close\r\n\r\n",
                      words[0] == "HEAD" ? "" : body);
}

std::shared_ptr<Connection> StartPageRequest(asio::io_context& context, Descriptor socket,
                                             const Page& page) {
  const auto request = std::make_shared<PageRequest>(context, std::move(socket), page);
  asio::post(context, [request] { request->Read(); });
  return request;
}

}  // namespace hdfilter::server
