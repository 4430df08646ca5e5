#include "proto/status.h"

#include <grpcpp/client_context.h>
#include <grpcpp/server_context.h>

#include "absl/strings/cord.h"

namespace hdfilter::proto {
namespace {

constexpr char kOverloadMark[] = "hdfilter.v1/overload";
constexpr char kPushbackKey[] = "grpc-retry-pushback-ms";
// Clients drop trailers of more than 8 KiB, and escaping can triple a message.
constexpr size_t kMaxMessageBytes = 2000;

}  // namespace

absl::Status OverloadError(const std::string& message) {
  absl::Status status = absl::ResourceExhaustedError(message);
  status.SetPayload(kOverloadMark, absl::Cord());
  return status;
}

bool IsRetryable(const absl::Status& status) {
  return absl::IsUnavailable(status) || status.GetPayload(kOverloadMark).has_value();
}

std::string Shorten(std::string_view text, size_t max_bytes) {
  if (text.size() <= max_bytes) return std::string(text);
  constexpr std::string_view kMark = "...";
  size_t end = max_bytes - kMark.size();
  // A byte of the form 10xxxxxx continues a character.
  while (end > 0 && (text[end] & 0xC0) == 0x80) --end;
  return std::string(text.substr(0, end)).append(kMark);
}

grpc::Status ToGrpc(const absl::Status& status, grpc::ServerContextBase& context) {
  if (absl::IsResourceExhausted(status)) {
    context.AddTrailingMetadata(kPushbackKey, IsRetryable(status) ? "100" : "-1");
  }
  return {static_cast<grpc::StatusCode>(status.code()),
          Shorten(std::string(status.message()), kMaxMessageBytes)};
}

absl::Status FromGrpc(const grpc::Status& status, const grpc::ClientContext& context) {
  if (status.error_code() == grpc::StatusCode::RESOURCE_EXHAUSTED) {
    const auto& trailers = context.GetServerTrailingMetadata();
    const auto pushback = trailers.find(kPushbackKey);
    if (pushback != trailers.end() && !pushback->second.starts_with("-")) {
      return OverloadError(status.error_message());
    }
  }
  return {static_cast<absl::StatusCode>(status.error_code()), status.error_message()};
}

}  // namespace hdfilter::proto
