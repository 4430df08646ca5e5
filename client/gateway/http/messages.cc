#include "client/gateway/http/messages.h"

#include <random>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "proto/status.h"

namespace hdfilter::gateway {

std::string Request::Header(const std::string& name) const {
  const auto found = headers.find(name);
  return found == headers.end() ? "" : found->second;
}

int HttpCode(const absl::Status& status) {
  switch (status.code()) {
    case absl::StatusCode::kOk:
      return 200;
    case absl::StatusCode::kInvalidArgument:
      return 400;
    case absl::StatusCode::kUnauthenticated:
      return 401;
    case absl::StatusCode::kPermissionDenied:
      return 403;
    case absl::StatusCode::kNotFound:
      return 404;
    case absl::StatusCode::kFailedPrecondition:
      return 405;
    case absl::StatusCode::kResourceExhausted:
      return proto::IsRetryable(status) ? 429 : 413;
    case absl::StatusCode::kUnimplemented:
      return 415;
    case absl::StatusCode::kCancelled:
      return 499;  // As nginx logs a client that has left.
    default:
      return 503;
  }
}

std::string Attachment(const std::string& name) {
  std::string plain, encoded;
  for (const char c : name) {
    const bool safe = absl::ascii_isalnum(c) || absl::StrContains("-._", c);
    plain += safe ? c : '_';
    encoded += safe ? std::string(1, c) : absl::StrFormat("%%%02X", static_cast<uint8_t>(c));
  }
  return absl::StrCat("attachment; filename=\"", plain, "\"; filename*=UTF-8''", encoded);
}

std::string RandomText(size_t bytes) {
  std::random_device device("/dev/urandom");
  std::string text;
  while (text.size() < 2 * bytes) absl::StrAppendFormat(&text, "%08x", device());
  return text.substr(0, 2 * bytes);
}

}  // namespace hdfilter::gateway
