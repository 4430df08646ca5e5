#include <list>
#include <random>
#include <thread>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "proto/convert.h"
#include "proto/status.h"
#include "tests/server/fake_peer.h"

namespace hdfilter::server {
namespace {

using ::testing::HasSubstr;

constexpr size_t kBudget = 1 << 30;

// An image whose neighbours differ by far more than sigma_range, so that it comes back unchanged.
std::string Stripes(int height) {
  std::string samples(height * 1024, 0);
  for (size_t i = 0; i < samples.size(); ++i) samples[i] = static_cast<char>(i % 7 * 30);
  return samples;
}

std::deque<std::string> Stream(const std::string& samples, size_t chunk_bytes = 300'000) {
  v1::FilterStreamRequest message;
  *message.mutable_header()->mutable_options() = proto::ToProto(
      Options{.operation = Bilateral{.sigma_space = {1}, .sigma_range = {1}, .radius = {1}},
              .method = Method::kExact});
  *message.mutable_header()->mutable_input() =
      proto::ToProto(TensorInfo{.shape = {static_cast<int>(samples.size() / 1024), 1024}});
  std::deque<std::string> messages = {message.SerializeAsString()};
  for (size_t at = 0; at < samples.size(); at += chunk_bytes) {
    message.set_chunk(samples.substr(at, chunk_bytes));
    messages.push_back(message.SerializeAsString());
  }
  return messages;
}

std::deque<std::string> Unary(const std::string& samples) {
  v1::FilterStreamRequest first;
  EXPECT_TRUE(first.ParseFromString(Stream(samples).front()));
  v1::FilterRequest request;
  *request.mutable_options() = first.header().options();
  *request.mutable_input()->mutable_info() = first.header().input();
  request.mutable_input()->set_data(samples);
  return {request.SerializeAsString()};
}

class CallTest : public testing::Test {
 protected:
  void RunToEnd(FakePeer& peer) {
    while (peer.Step() || executor_.RunNext()) continue;
    ASSERT_TRUE(peer.done());
  }

  void TearDown() override {
    EXPECT_EQ(admission_.load().reserved_bytes + intake_.load().reserved_bytes, 0);
  }

  const std::string samples_ = Stripes(1100);
  Admission intake_{2 << 20, 8};
  Admission admission_{kBudget, 8};
  ManualExecutor executor_;
  std::vector<Outcome> outcomes_;
  const Backend backend_{
      {.max_work = 1e12}, intake_, admission_, executor_, [this](const Outcome& outcome) {
        outcomes_.push_back(outcome);
      }};
};

TEST_F(CallTest, CancelAtEveryStageFinishesOnceAndFreesTheMemory) {
  for (const bool notify : {true, false}) {
    int cancelled = 0;
    for (bool succeeded = false; !succeeded;) {
      FakePeer peer(Rpc::kFilterStream, Stream(samples_), backend_);
      for (int step = 0; step < cancelled; ++step) peer.Step() || executor_.RunNext();
      peer.Cancel(notify);
      RunToEnd(peer);
      ASSERT_EQ(admission_.load().reserved_bytes, 0);
      succeeded = peer.status()->ok();
      if (succeeded) {
        EXPECT_EQ(JoinChunks(peer.received()), samples_);
      } else {
        EXPECT_TRUE(absl::IsCancelled(*peer.status())) << *peer.status();
        ++cancelled;
      }
    }
    // At least a header, four chunks, the close, the computation and three chunks back.
    EXPECT_GE(cancelled, 10);
  }
}

TEST_F(CallTest, NothingIsReadWhileTheMemoryIsTaken) {
  auto other = admission_.Enter(kBudget, {}).value();
  FakePeer peer(Rpc::kFilterStream, Stream(samples_), backend_);
  ASSERT_TRUE(peer.CompleteRead());
  // The wait is the server's doing, so the client is not idle.
  peer.LetTimePass(1000);
  EXPECT_FALSE(peer.Step());
  other.reset();
  RunToEnd(peer);
  EXPECT_EQ(JoinChunks(peer.received()), samples_);
}

TEST_F(CallTest, LargeRequestIsReadOnlyWhenTheIntakeHasRoomAndASmallOneAtOnce) {
  auto other = admission_.Enter(kBudget, {}).value();
  FakePeer first(Rpc::kFilter, Unary(samples_), backend_);
  FakePeer second(Rpc::kFilter, Unary(samples_), backend_);
  FakePeer small(Rpc::kFilter, Unary(Stripes(2)), backend_);
  EXPECT_TRUE(first.CompleteRead());
  EXPECT_TRUE(small.CompleteRead());
  second.LetTimePass(1000);
  EXPECT_FALSE(second.Step());
  EXPECT_GT(intake_.load().reserved_bytes, samples_.size());
  other.reset();
  EXPECT_TRUE(second.CompleteRead());
  for (FakePeer* peer : {&first, &second, &small}) {
    RunToEnd(*peer);
    EXPECT_TRUE(peer->status()->ok());
  }
}

TEST_F(CallTest, OversizedRequestIsRefusedUnread) {
  FakePeer peer(Rpc::kFilter, Unary(Stripes(5000)), backend_);
  EXPECT_FALSE(peer.CompleteRead());
  RunToEnd(peer);
  EXPECT_THAT(peer.status()->ToString(), HasSubstr("--max-unary-bytes"));
}

TEST_F(CallTest, OnlyTheOutputIsHeldWhileTheClientReadsIt) {
  FakePeer peer(Rpc::kFilterStream, Stream(samples_), backend_);
  while (peer.CompleteRead()) continue;
  const size_t before = admission_.load().reserved_bytes;
  ASSERT_TRUE(executor_.RunNext());
  EXPECT_GE(admission_.load().reserved_bytes, samples_.size());
  EXPECT_LT(admission_.load().reserved_bytes, before - samples_.size());
  RunToEnd(peer);
}

TEST_F(CallTest, SlowTransferIsDroppedOnlyIfAnotherJobWaitsForItsMemory) {
  const std::string samples = Stripes(8000);
  Admission admission(32 << 20, 8);
  // The call looks at the clock 120 s apart. That is a whole period, but no message is overdue.
  const Backend backend{{.max_work = 1e12, .idle_timeout_seconds = 100},
                        intake_,
                        admission,
                        executor_,
                        backend_.observer};
  for (const bool downloading : {false, true}) {
    for (const bool contended : {false, true}) {
      FakePeer peer(Rpc::kFilterStream, Stream(samples), backend);
      ASSERT_TRUE(peer.CompleteRead() && peer.CompleteWrite());
      while (downloading && (peer.CompleteRead() || executor_.RunNext())) continue;
      auto other = contended ? admission.Enter(32 << 20, [] {}).value() : nullptr;
      peer.LetTimePass(-60);
      ASSERT_TRUE(peer.Step());
      peer.LetTimePass(60);
      RunToEnd(peer);
      const absl::Status& status = outcomes_.back().status;
      EXPECT_EQ(status.ok(), !contended) << status;
      EXPECT_EQ(proto::IsRetryable(status), contended) << status;
    }
  }
}

TEST_F(CallTest, CancelWhileWaitingForMemoryLeavesTheQueue) {
  const auto other = admission_.Enter(kBudget, {}).value();
  FakePeer peer(Rpc::kFilterStream, Stream(samples_), backend_);
  ASSERT_TRUE(peer.CompleteRead());
  EXPECT_EQ(admission_.load().queued_jobs, 2);
  peer.Cancel();
  RunToEnd(peer);
  EXPECT_EQ(admission_.load().queued_jobs, 1);
}

TEST_F(CallTest, JobWhoseClientHasGoneIsNeverStarted) {
  FakePeer peer(Rpc::kFilterStream, Stream(samples_), backend_);
  while (peer.Step()) continue;
  peer.Cancel(/*notify=*/false);
  ASSERT_TRUE(executor_.RunNext());
  RunToEnd(peer);
  EXPECT_FALSE(outcomes_.at(0).queue_seconds.has_value());
}

TEST_F(CallTest, RowsAreWrittenBeforeTheComputationEnds) {
  // Sees the call's writes as they are made, and the load at that time.
  class Watcher : public FakePeer {
   public:
    Watcher(const std::string& samples, const Backend& backend)
        : FakePeer(Rpc::kFilterStream, Stream(samples), backend), admission_(backend.admission) {}
    bool wrote_while_running = false;

   private:
    void Write(const grpc::ByteBuffer& message) override {
      wrote_while_running |= message.Length() > 1000 && admission_.load().running_jobs == 1;
      FakePeer::Write(message);
    }
    Admission& admission_;
  };
  Watcher peer(Stripes(4000), backend_);
  while (peer.Step()) continue;
  // Progress messages are taken meanwhile, so that none stands in the way of the rows.
  std::thread compute([&] { executor_.RunNext(); });
  while (!peer.done()) peer.Step();
  compute.join();
  EXPECT_TRUE(peer.wrote_while_running);
}

TEST_F(CallTest, ComputationDoesNotWaitForAClientThatStopsReading) {
  FakePeer peer(Rpc::kFilterStream, Stream(samples_), backend_);
  while (peer.CompleteRead()) continue;
  ASSERT_TRUE(executor_.RunNext());
  peer.LetTimePass(backend_.limits.idle_timeout_seconds + 1);
  RunToEnd(peer);
  EXPECT_TRUE(outcomes_.at(0).report.has_value());
  EXPECT_THAT(outcomes_.at(0).status.ToString(), HasSubstr("stopped reading"));
}

TEST_F(CallTest, ConcurrentCallsWithRandomCancelsAllEnd) {
  const std::unique_ptr<Executor> executor = MakeLaneExecutor(1);
  const std::string samples = Stripes(600);
  // Room for about two jobs, so that grants race with cancels.
  v1::FilterStreamRequest first;
  ASSERT_TRUE(first.ParseFromString(Stream(samples).front()));
  Admission admission(Job::Plan(first.header(), 1)->memory_bytes() * 5 / 2, 100);
  std::atomic<int> ended = 0;
  const Backend backend{backend_.limits, intake_, admission, *executor,
                        [&](const Outcome&) { ++ended; }};

  constexpr int kClients = 4;
  constexpr int kCallsEach = 15;
  const auto client = [&](int seed) {
    std::mt19937 random(seed);
    for (int i = 0; i < kCallsEach; ++i) {
      FakePeer peer(Rpc::kFilterStream, Stream(samples), backend);
      const bool cancels = i % 3 != 0;
      const std::jthread intruder([&, delay = std::chrono::microseconds(random() % 3000)] {
        std::this_thread::sleep_for(delay);
        peer.LetTimePass(-1000);
        if (cancels) peer.Cancel();
      });
      while (!peer.done()) {
        if (!peer.Step()) std::this_thread::sleep_for(std::chrono::microseconds(50));
      }
      if (cancels && absl::IsCancelled(*peer.status())) continue;
      EXPECT_EQ(JoinChunks(peer.received()), samples);
    }
  };
  for (std::list<std::jthread> clients; clients.size() < kClients;) {
    clients.emplace_back(client, clients.size());
  }
  while (ended < kClients * kCallsEach) std::this_thread::yield();
  EXPECT_EQ(admission.load().reserved_bytes, 0);
}

}  // namespace
}  // namespace hdfilter::server
