// Requests and responses, apart from the library that carries them.

#ifndef HDFILTER_CLIENT_GATEWAY_HTTP_MESSAGES_H_
#define HDFILTER_CLIENT_GATEWAY_HTTP_MESSAGES_H_

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "server/network/sockets.h"

namespace hdfilter::gateway {

using server::Descriptor;
using Pairs = std::vector<std::pair<std::string, std::string>>;

// All that comes before the body.
struct Request {
  // Takes the name in lower case. Empty if there is no such header.
  std::string Header(const std::string& name) const;

  std::string peer{}, method{}, path{};
  Pairs query{};
  std::map<std::string, std::string> headers{}, cookies{};
  // Unset for a chunked body.
  std::optional<uint64_t> body_bytes{};
  std::function<bool()> hung_up{};
};

// A piece of one field of a multipart body, or of a raw body, which is a field without a name.
struct Piece {
  std::string field{};
  // As the client gave it: it is text, and no path.
  std::optional<std::string> file_name{};
  // Within the field.
  uint64_t offset = 0;
  std::string_view bytes{};
};

struct Response {
  int code = 200;
  std::string type = "application/json";
  std::string body{};
  // If it is open, the body is this file.
  Descriptor file{};
  Pairs headers{};
};

// The status code for a failure: 400 for InvalidArgument, 413 for ResourceExhausted unless it is
// a proto::OverloadError, which is 429, 415 for Unimplemented, and so on.
int HttpCode(const absl::Status& status);

// A Content-Disposition header that offers a download under any name at all.
std::string Attachment(const std::string& name);

// Text that nobody can guess, of twice as many hexadecimal digits as `bytes`.
std::string RandomText(size_t bytes);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_HTTP_MESSAGES_H_
