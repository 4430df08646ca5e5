#include "hdfilter/client.h"

#include <algorithm>
#include <atomic>
#include <filesystem>
#include <fstream>
#include <random>
#include <thread>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "server/embedded.h"
#include "server/server.h"

namespace hdfilter {
namespace {

using ::testing::AllOf;
using ::testing::HasSubstr;

const Options kQuick{.operation = Bilateral{.sigma_space = {0.5}, .sigma_range = {30}}};
// Minutes of work for 2000 x 2000 pixels.
const Options kEndless{.operation = Bilateral{.sigma_space = {150}, .sigma_range = {30}},
                       .method = Method::kExact};

Tensor Noise(const TensorInfo& info) {
  Tensor tensor = Tensor::Allocate(info).value();
  std::minstd_rand random(info.bytes());
  for (std::byte& byte : tensor.bytes()) byte = static_cast<std::byte>(random() >> 8);
  return tensor;
}

template <class Condition>
void Await(const Condition& condition) {
  while (!condition()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
}

// A server on loopback that counts the requests that it has seen.
struct Replica {
  explicit Replica(const std::string& address = "127.0.0.1:0", int max_queued_jobs = 8) {
    const server::Limits limits{
        .memory_budget_bytes = 1 << 30, .max_queued_jobs = max_queued_jobs, .max_work = 1e15};
    server = server::Server::Start({.limits = limits, .listen = address}, [this](const auto&) {
               ++requests;
             }).value();
  }

  Client Connect(ClientOptions options = {}) const {
    options.address = server->address();
    return Client::Connect(options).value();
  }

  std::atomic<int> requests = 0;
  std::unique_ptr<server::Server> server;
};

// A request that holds its place on a server while this lives.
std::jthread Occupy(const Replica& replica, const Tensor& image) {
  return std::jthread([&](const std::stop_token& stop) {
    const auto hook = [&](const Progress&) { return !stop.stop_requested(); };
    EXPECT_TRUE(absl::IsCancelled(
        replica.Connect().Filter({.input = image.view()}, kEndless, hook).status()));
  });
}

TEST(Client, LargeImageWithGuidesEqualsTheLibrarysResult) {
  const Tensor input = Noise({.shape = {1201, 1301}, .channels = 3});
  const Tensor guide = Noise({.shape = {1201, 1301}});
  const Tensor extra = Noise({.type = DataType::kInt16, .shape = {1201, 1301}});
  const Inputs inputs{input.view(), guide.view(), extra.view()};
  Options options = kQuick;
  options.extra_sigma = {9000};
  const Result expected = Filter(inputs, options).value();

  const Replica replica;
  const auto embedded = server::EmbeddedServer::Start(0).value();
  for (const Client& client : {replica.Connect(), Client(embedded->channel())}) {
    Progress last;
    const auto hook = [&](const Progress& progress) {
      EXPECT_GE(progress.fraction, std::exchange(last, progress).fraction);
      return true;
    };
    const Result result = client.Filter(inputs, options, hook, "my-id").value();
    EXPECT_EQ(result.output.info(), input.info());
    EXPECT_TRUE(std::ranges::equal(result.output.bytes(), expected.output.bytes()));
    EXPECT_EQ(result.report.request_id, "my-id");
    EXPECT_EQ(last.finished_bytes, input.bytes().size());
  }
}

TEST(Client, CalibrationComesWithoutSamples) {
  const Tensor image = Noise({.shape = {20, 30}});
  Options options = kQuick;
  options.calibrate_only = true;
  const Result result = Replica().Connect().Filter({.input = image.view()}, options).value();
  EXPECT_TRUE(result.output.bytes().empty());
  EXPECT_EQ(result.report.calibration.value().peak, 255);
}

TEST(Client, BytesThatDisagreeWithTheShapeAreNotSent) {
  const Tensor image = Noise({.shape = {20, 30}});
  const TensorView wrong{{.shape = {20, 31}}, image.bytes()};
  EXPECT_THAT(Replica().Connect().Filter({.input = wrong}, kQuick).status().ToString(),
              AllOf(HasSubstr("INVALID_ARGUMENT"), HasSubstr("input has 600 bytes")));
}

TEST(Client, TimeoutStopsTheJob) {
  const Replica replica;
  const Tensor image = Noise({.shape = {2000, 2000}});
  const auto result =
      replica.Connect({.timeout_seconds = 0.3}).Filter({.input = image.view()}, kEndless);
  EXPECT_TRUE(absl::IsDeadlineExceeded(result.status())) << result.status();
  Await([&] { return replica.server->idle(); });
}

TEST(Client, OverloadIsRetriedUntilItPasses) {
  const Replica replica("127.0.0.1:0", /*max_queued_jobs=*/1);
  const Tensor large = Noise({.shape = {2000, 2000}});
  std::jthread running = Occupy(replica, large);
  Await([&] { return replica.server->load().running_jobs == 1; });
  std::jthread queued = Occupy(replica, large);
  Await([&] { return replica.server->load().queued_jobs == 1; });

  EXPECT_TRUE(absl::IsResourceExhausted(
      replica.Connect({.retries = 0}).Filter({.input = large.view()}, kEndless).status()));
  // Frees the lane once this request too has been refused, and cancels it once it runs.
  const auto hook = [&](const Progress&) {
    if (!running.joinable()) return replica.server->load().running_jobs == 0;
    if (replica.requests < 2) return true;
    queued = {};
    running = {};
    Await([&] { return replica.server->load().running_jobs == 0; });
    return true;
  };
  EXPECT_TRUE(absl::IsCancelled(
      replica.Connect().Filter({.input = large.view()}, kEndless, hook).status()));
}

TEST(Client, ReplacedTokenIsSentWithNoNewClient) {
  const std::string path = testing::TempDir() + "token" + std::to_string(getpid());
  std::ofstream(path) << "first";
  const auto server =
      server::Server::Start(
          {.limits = {.memory_budget_bytes = 1 << 30}, .listen = "127.0.0.1:0", .token_file = path})
          .value();
  const Client client = Client::Connect({.address = server->address(), .token_file = path}).value();
  EXPECT_TRUE(client.GetServerInfo().ok());
  std::ofstream(path) << "second";
  EXPECT_TRUE(absl::IsUnauthenticated(client.GetServerInfo().status()));
  EXPECT_TRUE(server->ReloadCredentials().value());
  EXPECT_TRUE(client.GetServerInfo().ok());
  std::filesystem::remove(path);
}

TEST(Client, WhatCanNeverFitIsSentOnce) {
  Replica replica;
  const Tensor image = Noise({.shape = {4000, 4000}});
  Options options = kEndless;
  std::get<Bilateral>(options.operation).sigma_space = {1200};
  EXPECT_TRUE(absl::IsResourceExhausted(
      replica.Connect().Filter({.input = image.view()}, options).status()));
  replica.server.reset();
  EXPECT_EQ(replica.requests, 1);
}

TEST(Client, ServerThatStartsLateIsReached) {
  const std::string address = "unix:" + testing::TempDir() + "late" + std::to_string(getpid());
  const Client client = Client::Connect({.address = address}).value();
  EXPECT_THAT(client.CheckHealth().ToString(), AllOf(HasSubstr("UNAVAILABLE"), HasSubstr(address)));

  std::optional<Replica> replica;
  const auto start_it = [&](const Progress&) { return replica || replica.emplace(address).server; };
  const Tensor image = Noise({.shape = {8, 8}});
  EXPECT_TRUE(client.Filter({.input = image.view()}, kQuick, start_it).ok());
  EXPECT_EQ(client.GetServerInfo().value().limits.memory_budget_bytes, 1 << 30);
}

TEST(Client, CallsSpreadOverAllReplicasAndOutliveOne) {
  std::array<Replica, 3> replicas;
  const Client client = Client::Connect({.address = "ipv4:" + replicas[0].server->address() + "," +
                                                    replicas[1].server->address() + "," +
                                                    replicas[2].server->address()})
                            .value();
  const Tensor image = Noise({.shape = {8, 8}});
  const auto call = [&] { ASSERT_TRUE(client.Filter({.input = image.view()}, kQuick).ok()); };
  for (int i = 0; i < 300; ++i) call();
  for (const Replica& replica : replicas) EXPECT_GT(replica.requests, 30);
  replicas[0].server.reset();
  for (int i = 0; i < 10; ++i) call();
}

TEST(Client, JsonHasTheProtosNamesAndItsZeros) {
  EXPECT_THAT(ToJson({.shape = {2, 3, 4}, .channels = 1}),
              AllOf(HasSubstr(R"("rmse": 0)"), HasSubstr(R"("psnr_db": "Infinity")"),
                    HasSubstr(R"("queue_seconds": 0)"), HasSubstr(R"("axes": "zyx")"),
                    HasSubstr(R"("method": "exact")")));
}

}  // namespace
}  // namespace hdfilter
