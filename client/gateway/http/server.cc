#include "client/gateway/http/server.h"

#include <microhttpd.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <chrono>
#include <cmath>
#include <list>
#include <mutex>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"

namespace hdfilter::gateway {
namespace {

// Holds a request's head, and then the pieces of its body.
constexpr size_t kConnectionBytes = 128 << 10;
constexpr size_t kFormBufferBytes = 32 << 10;
// How long a refused client may go on sending before its connection is reset.
constexpr double kLingerSeconds = 10;

double Now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

bool Await(int socket, int16_t events, int milliseconds) {
  pollfd watched{.fd = socket, .events = events, .revents = 0};
  return poll(&watched, 1, milliseconds) > 0;
}

Pairs Values(MHD_Connection* connection, MHD_ValueKind kind) {
  Pairs pairs;
  const auto add = [](void* to, MHD_ValueKind, const char* key, size_t key_size, const char* value,
                      size_t size) {
    static_cast<Pairs*>(to)->emplace_back(std::string(key, key_size),
                                          value != nullptr ? std::string(value, size) : "");
    return MHD_YES;
  };
  MHD_get_connection_values_n(connection, kind, add, &pairs);
  return pairs;
}

MHD_Result Queue(MHD_Connection* connection, Response response) {
  MHD_Response* reply = nullptr;
  if (struct stat file{}; response.file && fstat(response.file.get(), &file) == 0) {
    reply = MHD_create_response_from_fd64(file.st_size, response.file.get());
    if (reply != nullptr) response.file.Release();
  } else {
    reply = MHD_create_response_from_buffer(response.body.size(), response.body.data(),
                                            MHD_RESPMEM_MUST_COPY);
  }
  if (reply == nullptr) return MHD_NO;
  MHD_add_response_header(reply, "Content-Type", response.type.c_str());
  for (const auto& [name, value] : response.headers) {
    MHD_add_response_header(reply, name.c_str(), value.c_str());
  }
  const MHD_Result queued = MHD_queue_response(connection, response.code, reply);
  MHD_destroy_response(reply);
  return queued;
}

// The library cannot answer in the middle of a body. And closing a socket with unread bytes resets
// it, so that a client that sends all before it reads would never learn why it was refused.
void Interrupt(int socket, const Response& response) {
  std::string text =
      absl::StrCat("HTTP/1.1 ", response.code, " ", MHD_get_reason_phrase_for(response.code),
                   "\r\nConnection: close\r\nContent-Type: ", response.type,
                   "\r\nContent-Length: ", response.body.size(), "\r\n");
  for (const auto& [name, value] : response.headers)
    absl::StrAppend(&text, name, ": ", value, "\r\n");
  absl::StrAppend(&text, "\r\n", response.body);
  send(socket, text.data(), text.size(), MSG_NOSIGNAL);
  shutdown(socket, SHUT_WR);
}

void Linger(int socket) {
  std::array<char, 1 << 16> ignored{};
  const double end = Now() + kLingerSeconds;
  while (Now() < end && Await(socket, POLLIN, 1000 * kLingerSeconds / 4) &&
         recv(socket, ignored.data(), ignored.size(), 0) > 0) {
  }
}

// One connection, and the request that it is at.
class Connection {
 public:
  Connection(MHD_Connection* connection, const HttpServer::Options& options)
      : connection_(connection),
        options_(options),
        // A copy, whose number nothing else can take while CloseIfLate may use it.
        socket_(dup(
            MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd)) {
    End();
  }

  // The library calls this for the head, for each piece of the body, and at the end of that.
  MHD_Result Step(const char* method, const char* path, std::string_view bytes) {
    if (exchange_ == nullptr) {
      Begin(method, path);
      // A response to the head alone would end the connection.
      if (request_.body_bytes == 0) return MHD_YES;
    } else if (bytes.empty()) {
      deadline_ = HUGE_VAL;
      if (form_ != nullptr && MHD_destroy_post_processor(form_.release()) != MHD_YES) Malformed();
      return Queue(connection_, status_.ok() ? exchange_->Answer() : exchange_->Refuse(status_));
    } else {
      Take(bytes);
    }
    if (status_.ok()) return MHD_YES;
    Interrupt(socket_.get(), exchange_->Refuse(status_));
    End();
    Linger(socket_.get());
    return MHD_NO;
  }

  void End() {
    // The form may hand on its last piece as it goes.
    status_ = absl::CancelledError("");
    form_.reset();
    exchange_.reset();
    deadline_ = Now() + options_.idle_seconds;
  }

  // From any thread.
  void CloseIfLate() const {
    if (Now() > deadline_) shutdown(socket_.get(), SHUT_RDWR);
  }

 private:
  void Begin(const char* method, const char* path) {
    request_ = {.peer = server::PeerName(socket_),
                .method = method,
                .path = path,
                .query = Values(connection_, MHD_GET_ARGUMENT_KIND),
                .hung_up = [this] { return Await(socket_.get(), POLLRDHUP, 0); }};
    for (const auto& [name, value] : Values(connection_, MHD_HEADER_KIND)) {
      // A header that is repeated is a list, which is no valid Host, Origin or token.
      std::string& all = request_.headers[absl::AsciiStrToLower(name)];
      absl::StrAppend(&all, all.empty() ? "" : ", ", value);
    }
    for (const auto& cookie : Values(connection_, MHD_COOKIE_KIND)) request_.cookies.insert(cookie);
    if (uint64_t size = 0; request_.Header("transfer-encoding").empty()) {
      request_.body_bytes = absl::SimpleAtoi(request_.Header("content-length"), &size) ? size : 0;
    }
    raw_bytes_ = 0;
    deadline_ = Now() + options_.idle_seconds;
    exchange_ = options_.begin(request_);
    status_ = exchange_->Admit();
    if (!absl::StartsWithIgnoreCase(request_.Header("content-type"), "multipart/")) return;
    form_.reset(MHD_create_post_processor(connection_, kFormBufferBytes, TakeField, this));
    if (form_ == nullptr) Malformed();
  }

  void Take(std::string_view bytes) {
    deadline_ =
        std::min(deadline_ + bytes.size() / kSlowestBytesPerSecond, Now() + options_.idle_seconds);
    if (form_ == nullptr) {
      status_.Update(exchange_->Take({.offset = raw_bytes_, .bytes = bytes}));
      raw_bytes_ += bytes.size();
    } else if (MHD_post_process(form_.get(), bytes.data(), bytes.size()) != MHD_YES) {
      Malformed();
    }
  }

  static MHD_Result TakeField(void* owner, MHD_ValueKind, const char* field, const char* file_name,
                              const char*, const char*, const char* data, uint64_t offset,
                              size_t size) {
    auto& self = *static_cast<Connection*>(owner);
    if (!self.status_.ok() || field == nullptr) return MHD_NO;
    Piece piece{.field = field, .offset = offset, .bytes = {data, size}};
    if (file_name != nullptr) piece.file_name = file_name;
    self.status_ = self.exchange_->Take(piece);
    return self.status_.ok() ? MHD_YES : MHD_NO;
  }

  void Malformed() {
    status_.Update(absl::InvalidArgumentError(
        "the body is cut short, or is not the multipart/form-data that its Content-Type says"));
  }

  MHD_Connection* const connection_;
  const HttpServer::Options& options_;
  const Descriptor socket_;
  std::atomic<double> deadline_;
  Request request_;
  std::unique_ptr<Exchange> exchange_;
  absl::Status status_;
  uint64_t raw_bytes_ = 0;
  std::unique_ptr<MHD_PostProcessor, decltype(&MHD_destroy_post_processor)> form_{
      nullptr, MHD_destroy_post_processor};
};

Connection* Find(MHD_Connection* connection) {
  return static_cast<Connection*>(
      MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context);
}

MHD_Result OnStep(void*, MHD_Connection* connection, const char* path, const char* method,
                  const char*, const char* data, size_t* size, void** marker) {
  // The library reports the end of a request only if it is marked.
  *marker = connection;
  try {
    return Find(connection)->Step(method, path, {data, std::exchange(*size, 0)});
  } catch (const std::exception&) {
    return MHD_NO;
  }
}

void OnEnd(void*, MHD_Connection* connection, void**, MHD_RequestTerminationCode) {
  if (Connection* own = Find(connection)) own->End();
}

class Daemons : public HttpServer {
 public:
  Daemons(server::BoundAddress bound, Options options)
      : bound_(std::move(bound)), options_(std::move(options)) {}

  ~Daemons() override {
    StopAccepting();
    for (MHD_Daemon* daemon : daemons_) MHD_stop_daemon(daemon);
  }

  bool Listen() {
    for (const Descriptor& socket : bound_.sockets) {
      MHD_Daemon* daemon = MHD_start_daemon(
          MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_ITC, 0, nullptr,
          nullptr, OnStep, nullptr,                              //
          MHD_OPTION_LISTEN_SOCKET, socket.get(),                //
          MHD_OPTION_CONNECTION_LIMIT, kMaxConnections,          //
          MHD_OPTION_CONNECTION_MEMORY_LIMIT, kConnectionBytes,  //
          MHD_OPTION_CONNECTION_TIMEOUT, options_.idle_seconds,  //
          MHD_OPTION_NOTIFY_COMPLETED, OnEnd, nullptr,           //
          MHD_OPTION_NOTIFY_CONNECTION, OnConnection, this, MHD_OPTION_END);
      if (daemon == nullptr) return false;
      daemons_.push_back(daemon);
    }
    return true;
  }

  void CloseLaggards() override {
    const std::scoped_lock lock(mutex_);
    for (const Connection& connection : connections_) connection.CloseIfLate();
  }

  void StopAccepting() override {
    for (MHD_Daemon* daemon : daemons_) MHD_quiesce_daemon(daemon);
    // The library's threads may still watch the sockets, so these are closed only with them.
    for (const Descriptor& socket : bound_.sockets) shutdown(socket.get(), SHUT_RDWR);
    if (!bound_.path.empty()) unlink(std::exchange(bound_.path, "").c_str());
  }

 private:
  static void OnConnection(void* owner, MHD_Connection* connection, void** own,
                           MHD_ConnectionNotificationCode event) {
    auto& self = *static_cast<Daemons*>(owner);
    const std::scoped_lock lock(self.mutex_);
    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
      *own = &self.connections_.emplace_back(connection, self.options_);
    } else {
      self.connections_.remove_if([&](const Connection& each) { return &each == *own; });
    }
  }

  server::BoundAddress bound_;
  const Options options_;
  std::vector<MHD_Daemon*> daemons_;
  std::mutex mutex_;
  std::list<Connection> connections_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<HttpServer>> HttpServer::Start(server::BoundAddress bound,
                                                              Options options) {
  auto daemons = std::make_unique<Daemons>(std::move(bound), std::move(options));
  if (!daemons->Listen()) return absl::InternalError("libmicrohttpd cannot start its threads");
  return daemons;
}

}  // namespace hdfilter::gateway
