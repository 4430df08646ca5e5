// The calls' state machine: any messages, with the events of several calls in any order. Each call
// must keep the transport's rules, end, free its memory, and be right if it succeeds.

#include <algorithm>
#include <list>

#include "proto/convert.h"
#include "tests/fuzz/choices.h"
#include "tests/server/fake_peer.h"

namespace hdfilter::server {
namespace {

// More than a call's window, so that a first message of this size goes through the intake.
constexpr size_t kPaddingBytes = 70'000;

// sigma_space 0 makes the filter an identity.
v1::FilterHeader IdentityHeader(int pixels) {
  v1::FilterHeader header;
  *header.mutable_options() = proto::ToProto(Options{
      .operation = Bilateral{.sigma_space = {0}, .sigma_range = {1}}, .method = Method::kExact});
  *header.mutable_input() = proto::ToProto(TensorInfo{.shape = {pixels}});
  return header;
}

std::deque<std::string> Script(Rpc rpc, const std::string& samples, Choices& choices) {
  const v1::FilterHeader header = IdentityHeader(samples.size());
  if (rpc == Rpc::kFilter) {
    v1::FilterRequest request;
    *request.mutable_options() = header.options();
    *request.mutable_input()->mutable_info() = header.input();
    request.mutable_input()->set_data(samples);
    return {request.SerializeAsString()};
  }
  v1::FilterStreamRequest message;
  *message.mutable_header() = header;
  std::deque<std::string> messages = {message.SerializeAsString()};
  for (size_t at = 0; at < samples.size(); at += message.chunk().size()) {
    message.set_chunk(samples.substr(at, 1 + choices.Below(16)));
    messages.push_back(message.SerializeAsString());
  }
  return messages;
}

void Damage(std::deque<std::string>& messages, Choices& choices) {
  const auto at = messages.begin() + choices.Below(messages.size());
  switch (choices.Below(4)) {
    case 0:
      messages.erase(at);
      break;
    case 1:
      messages.push_back(*at);
      break;
    case 2:
      std::swap(*at, messages.front());
      break;
    default:
      *at = at->substr(0, choices.Below(128)) + choices.Bytes(choices.Below(32));
  }
}

struct Client {
  Client(Choices& choices, const Backend& backend)
      : rpc(choices.OneIn(4) ? Rpc::kFilter : Rpc::kFilterStream),
        samples(choices.Bytes(choices.Below(24)) + 'x'),
        damaged(choices.OneIn(3)) {
    std::deque<std::string> messages = Script(rpc, samples, choices);
    // Field 15 is unknown, and the three bytes after its tag are kPaddingBytes as a varint.
    if (choices.OneIn(4)) messages.front() += "\x7a\xf0\xa2\x04" + std::string(kPaddingBytes, 0);
    if (damaged) Damage(messages, choices);
    peer.emplace(rpc, messages, backend);
  }

  void CheckEnd() const {
    Require(peer->done(), "every call ends");
    if (damaged) return;
    const absl::Status& status = *peer->status();
    Require(!absl::IsInvalidArgument(status), "a good request is not called invalid");
    Require(status.ok() || disturbed || absl::IsResourceExhausted(status), "a good call succeeds");
    if (!status.ok()) return;
    v1::FilterResponse response;
    Require(rpc == Rpc::kFilterStream ? JoinChunks(peer->received()) == samples
                                      : response.ParseFromString(peer->received().at(0)) &&
                                            response.output().data() == samples,
            "the result is right");
  }

  Rpc rpc;
  std::string samples;
  bool damaged;
  bool disturbed = false;
  std::optional<FakePeer> peer;
};

void Act(Client& client, Choices& choices) {
  const int event = choices.Below(32);
  client.disturbed |= event >= 30;
  if (event < 16) {
    client.peer->CompleteRead();
  } else if (event < 24) {
    client.peer->CompleteWrite();
  } else if (event < 30) {
    client.peer->Complete();
  } else if (event == 30) {
    client.peer->Cancel(choices.OneIn(2));
  } else {
    client.peer->LetTimePass(1e6);
  }
}

void Check(Choices& choices) {
  // Room for two jobs, and a queue of three.
  const size_t budget = Job::Plan(IdentityHeader(24), 1)->memory_bytes() * 5 / 2;
  Admission admission(budget, 3);
  // Room for one large first message.
  Admission intake(kPaddingBytes * 3 / 2, 3);
  ManualExecutor executor;
  size_t outcomes = 0;
  const Backend backend{
      {.max_work = 1e8}, intake, admission, executor, [&](const auto&) { ++outcomes; }};
  std::list<Client> clients;
  do {
    const size_t choice = choices.Below(8);
    if (choice < clients.size()) {
      Act(*std::next(clients.begin(), choice), choices);
    } else if (clients.size() < 6) {
      clients.emplace_back(choices, backend);
    } else {
      executor.RunNext();
    }
    Require(admission.load().reserved_bytes <= budget, "the budget holds");
  } while (!choices.empty());

  const auto step = [](Client& client) { return client.peer->Step(); };
  while (std::ranges::any_of(clients, step) || executor.RunNext()) continue;
  for (const Client& client : clients) client.CheckEnd();
  Require(outcomes == clients.size(), "every call is reported once");
  Require(admission.load().reserved_bytes + intake.load().reserved_bytes == 0,
          "all memory is freed");
}

}  // namespace
}  // namespace hdfilter::server

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const google::protobuf::LogSilencer quiet;
  hdfilter::Choices choices(data, size);
  hdfilter::server::Check(choices);
  return 0;
}
