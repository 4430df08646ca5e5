// How failures cross the wire, and which of them are worth another try.

#ifndef HDFILTER_PROTO_STATUS_H_
#define HDFILTER_PROTO_STATUS_H_

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/status.h"

namespace grpc {
class ClientContext;
class ServerContextBase;
class Status;
}  // namespace grpc

namespace hdfilter::proto {

// ResourceExhausted, marked as passing: the same request may be accepted later.
absl::Status OverloadError(const std::string& message);

// True for Unavailable and for an OverloadError.
bool IsRetryable(const absl::Status& status);

// `text`, or if it has more than `max_bytes`, its start and "...". No UTF-8 character is split.
std::string Shorten(std::string_view text, size_t max_bytes);

// An OverloadError's mark travels as gRPC's own trailer, grpc-retry-pushback-ms.
grpc::Status ToGrpc(const absl::Status& status, grpc::ServerContextBase& context);
absl::Status FromGrpc(const grpc::Status& status, const grpc::ClientContext& context);

}  // namespace hdfilter::proto

#endif  // HDFILTER_PROTO_STATUS_H_
