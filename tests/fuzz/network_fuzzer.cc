// Every parser of ours that a stranger can reach: the frames of HTTP/2 with HPACK's fields, the
// requests to health and reflection, and a request for the metrics.

#include <optional>
#include <string>
#include <tuple>

#include "server/network/frames.h"
#include "server/network/old_grpc.h"
#include "server/network/page.h"
#include "server/small_methods.h"
#include "tests/fuzz/choices.h"
#include "tests/server/fake_peer.h"

namespace hdfilter::server {
namespace {

// Frames that mostly have sensible headers, since random bytes would seldom get past the first.
std::string ChooseFrames(Choices& choices) {
  std::string bytes;
  for (int frames = choices.Below(24); frames > 0; --frames) {
    std::string payload = choices.Bytes(choices.Below(24));
    if (choices.OneIn(16))
      http2::AppendField("a", std::string(200 * choices.Below(256), 1), payload);
    http2::AppendHeader({.type = choices.OneOf<uint8_t>({1, 0, 0, 9, 3, 4, 7, 8}),
                         .flags = choices.OneOf<uint8_t>({4, 4, 0, 1, 5, 8, 12, 44}),
                         .stream = choices.OneOf<uint32_t>({1, 1, 3, 3, 5, 7, 0, 2}),
                         .length = payload.size()},
                        bytes);
    bytes += payload;
  }
  return bytes + choices.Bytes(choices.Below(32));
}

// Nothing if the client is cut off.
template <class Stage>
std::optional<std::string> FromClient(std::string_view bytes, size_t step, Stage& stage) {
  std::string out;
  while (!bytes.empty()) {
    const std::optional<std::string> piece = stage.FromClient(http2::Take(bytes, step));
    if (!piece) return std::nullopt;
    out += *piece;
  }
  return out;
}

template <class Stage>
std::string FromServer(std::string_view bytes, size_t step, Stage& stage) {
  std::string out;
  while (!bytes.empty()) out += stage.FromServer(http2::Take(bytes, step));
  return out;
}

auto Guard(const std::string& client, const std::string& server, size_t step) {
  OldGrpcGuard guard(1 << 16);
  return std::pair(FromClient(client, step, guard), FromServer(server, step, guard));
}

auto Watch(const std::string& client, const std::string& server, size_t step) {
  StreamTable table;
  FrameWatcher watcher("fuzzer", /*max_streams=*/1, table);
  const std::optional<std::string> passed = FromClient(client, step, watcher);
  Require(watcher.link().streams <= 2, "the streams are bounded");
  watcher.SendClientAway();
  const std::string answers = FromServer(server, step, watcher);
  const Link& link = watcher.link();
  return passed ? std::tuple(answers, link.bytes.load(), link.streams.load())
                : std::tuple(std::string(), uint64_t{0}, 0);
}

void FuzzFrames(Choices& choices) {
  const size_t step = 1 + choices.Below(64);
  const std::string client = std::string(http2::kPrefaceBytes, 'P') + ChooseFrames(choices);
  const std::string server = ChooseFrames(choices);
  Require(Guard(client, server, step) == Guard(client, server, SIZE_MAX),
          "the guard does the same however the bytes arrive");
  Require(Watch(client, server, step) == Watch(client, server, SIZE_MAX),
          "the watcher does the same however the bytes arrive");
}

void FuzzRequests(const std::string& request) {
  static const std::atomic<bool> ready = true;
  static const SmallMethods methods = OpenMethods(ready, /*with_filter_service=*/true);
  for (const auto& [path, method] : methods) {
    const absl::StatusOr<std::string> answer = method.answer(request);
    Require(!answer.ok() || !answer->empty(), "an answer says something");
  }
  const Page page = {"/metrics", "text/plain", [] { return "text"; }};
  Require(AnswerPageRequest(request + "\r\n\r\n", page).starts_with("HTTP/1.1 "), "it is answered");
}

}  // namespace
}  // namespace hdfilter::server

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  hdfilter::Choices choices(data, size);
  if (choices.OneIn(4)) {
    hdfilter::server::FuzzRequests(choices.Bytes(size));
  } else {
    hdfilter::server::FuzzFrames(choices);
  }
  return 0;
}
