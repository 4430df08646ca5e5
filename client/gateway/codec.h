// Decodes an upload, and encodes its result, in a confined child. The metadata never leaves that
// process, and the gateway's own sees nothing of a file but samples and text.

#ifndef HDFILTER_CLIENT_GATEWAY_CODEC_H_
#define HDFILTER_CLIENT_GATEWAY_CODEC_H_

#include <array>
#include <chrono>
#include <functional>
#include <optional>
#include <string>

#include "client/gateway/limits.h"
#include "client/gateway/sandbox/nursery.h"
#include "client/gateway/settings.h"
#include "client/gateway/upload.h"

namespace hdfilter::gateway {

struct Decoded {
  Inputs inputs() const;

  Tensor input;
  std::array<std::optional<Tensor>, cli::kRoles.size()> companions;
  // The result's extension, or for the other tasks a JSON object that describes the input.
  std::string note;
  Words warnings;
};

struct Encoded {
  Descriptor file;
  size_t bytes;
  Words warnings;
};

// The gateway's side. Each step has Limits::decoder_timeout.
class Codec {
 public:
  Codec(const Limits& limits, std::function<bool()> hung_up)
      : limits_(limits), hung_up_(std::move(hung_up)) {}

  absl::StatusOr<Decoded> Decode(Nursery& nursery, const Upload& upload, const Settings& settings);

  // After Decode, for Task::kFilter.
  absl::StatusOr<Encoded> Encode(const TensorView& result);

  // Whether the child died or was out of time.
  bool failed() const { return failed_; }

 private:
  Channel::Patience Patience();
  absl::StatusOr<Decoded> ReceiveDecoded(const Channel& channel) const;
  absl::Status Explain(const absl::Status& status);

  const Limits& limits_;
  const std::function<bool()> hung_up_;
  std::optional<Child> child_;
  bool failed_ = false;
};

// The child's side.
void RunCodec(const Channel& channel, const Limits& limits);

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_CODEC_H_
