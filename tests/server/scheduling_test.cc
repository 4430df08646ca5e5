#include <atomic>
#include <filesystem>
#include <fstream>
#include <latch>
#include <list>
#include <map>
#include <random>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "proto/status.h"
#include "server/admission.h"
#include "server/executor.h"
#include "server/limits.h"
#include "server/resources.h"

namespace hdfilter::server {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

// A ticket that remembers whether it has its memory.
struct Visitor {
  Visitor(Admission& admission, size_t bytes, int lane = 0)
      : bytes(bytes),
        ticket(admission
                   .Enter(
                       bytes, [this] { granted = true; }, lane)
                   .value()) {
    granted = ticket->granted_at_once();
  }
  size_t bytes;
  bool granted = false;
  std::unique_ptr<Admission::Ticket> ticket;
};

TEST(Admission, JobAboveTheBudgetIsRefusedForGood) {
  const absl::Status status = Admission(100, 4).Enter(101, {}).status();
  EXPECT_TRUE(absl::IsResourceExhausted(status));
  EXPECT_FALSE(proto::IsRetryable(status));
  EXPECT_THAT(status.ToString(), HasSubstr("--memory-budget"));
}

TEST(Admission, FullQueueRefusesUntilAJobBegins) {
  Admission admission(100, 1);
  const Visitor first(admission, 1);
  const absl::Status status = admission.Enter(1, {}).status();
  EXPECT_TRUE(absl::IsResourceExhausted(status));
  EXPECT_TRUE(proto::IsRetryable(status));
  first.ticket->BeginCompute();
  EXPECT_TRUE(admission.Enter(1, {}).ok());
}

TEST(Admission, BacklogInOneLaneLeavesTheOthersAPlaceAndMemory) {
  Admission admission(100, 20);
  std::list<Visitor> backlog;
  while (backlog.size() < 20) backlog.emplace_back(admission, 5, kLanes - 1);
  EXPECT_FALSE(admission.Enter(5, {}, kLanes - 1).ok());
  EXPECT_TRUE(Visitor(admission, 5, 0).granted);
  EXPECT_TRUE(Visitor(admission, 5, 1).granted);
}

TEST(Admission, OnlyAJobThatNeedsItUsesThePartThatIsSetAside) {
  Admission admission(100, 9, /*set_aside_bytes=*/25);
  {
    const Visitor first(admission, 40);
    EXPECT_FALSE(Visitor(admission, 40).granted);
  }
  const Visitor large(admission, 95);
  EXPECT_TRUE(large.granted);
  EXPECT_TRUE(Visitor(admission, 5).granted);
  EXPECT_FALSE(Visitor(admission, 6).granted);
}

TEST(Admission, SmallJobsOvertakeALargeOneButCannotDelayIt) {
  Admission admission(100, 9);
  Visitor running(admission, 50);
  const Visitor large(admission, 80);
  const Visitor small(admission, 15);
  const Visitor one_too_many(admission, 15);
  EXPECT_FALSE(large.granted);
  EXPECT_TRUE(small.granted);
  EXPECT_FALSE(one_too_many.granted);
  running.ticket.reset();
  EXPECT_TRUE(large.granted);
}

TEST(Admission, RandomTrafficKeepsTheBudgetAndTheOldestJobAlwaysHasItsMemory) {
  std::mt19937 random(1);
  Admission admission(1000, 100, /*set_aside_bytes=*/200);
  std::list<Visitor> visitors;
  for (int step = 0; step < 5000; ++step) {
    if (visitors.size() <= random() % 20) {
      visitors.emplace_back(admission, 1 + random() % (step % 3 == 0 ? 1000 : 50),
                            random() % kLanes);
    } else if (step % 5 == 0) {
      Visitor& oldest = visitors.front();
      oldest.ticket->Shrink(oldest.bytes /= 2);
    } else {
      visitors.erase(std::next(visitors.begin(), random() % visitors.size()));
    }
    size_t held = 0;
    for (const Visitor& visitor : visitors) held += visitor.granted ? visitor.bytes : 0;
    ASSERT_LE(held, 1000);
    ASSERT_EQ(admission.load().reserved_bytes, held);
    ASSERT_TRUE(visitors.empty() || visitors.front().granted);
  }
  while (!visitors.empty()) visitors.pop_back();
}

class FunctionTask : public Task {
 public:
  explicit FunctionTask(std::function<void()> function) : function_(std::move(function)) {}
  void Run() override { function_(); }

 private:
  std::function<void()> function_;
};

TEST(Executor, TasksOfOneSizeGoInOrderAndASmallOneDoesNotWaitForThem) {
  std::latch small_done(1);
  std::latch large_done(3);
  std::vector<int> order;
  const std::unique_ptr<Executor> executor = MakeLaneExecutor(1);
  std::vector<std::shared_ptr<Task>> large;
  for (int i = 0; i < 4; ++i) {
    large.push_back(std::make_shared<FunctionTask>([&, i] {
      small_done.wait();
      order.push_back(i);
      large_done.count_down();
    }));
    executor->Submit(1e12, large.back());
  }
  large[2].reset();
  const auto small = std::make_shared<FunctionTask>([&] { small_done.count_down(); });
  executor->Submit(1e6, small);
  large_done.wait();
  EXPECT_THAT(order, ElementsAre(0, 1, 3));
}

TEST(Executor, TaskThatProvesDearStopsHoldingUpItsLane) {
  // One says so itself. The other says nothing new, and is found out by the time that it takes.
  for (const double admitted_work : {1e12, 0.0}) {
    std::atomic<bool> next_ran = false;
    std::latch done(1);
    std::shared_ptr<Task> dear;
    const auto next = std::make_shared<FunctionTask>([&] { next_ran = true; });
    const std::unique_ptr<Executor> executor = MakeLaneExecutor(1);
    dear = std::make_shared<FunctionTask>([&] {
      while (!next_ran) executor->Reprice(*dear, admitted_work);
      done.count_down();
    });
    executor->Submit(1e6, dear);
    executor->Submit(1e6, next);
    done.wait();
  }
}

TEST(Limits, WaitingRoomHoldsFullQueuesWithinAQuarterOfTheBudget) {
  for (size_t budget = 256 << 20; budget < size_t{1} << 40; budget *= 3) {
    const Limits limits{.memory_budget_bytes = budget};
    const WaitingRoom room = WaitingRoomFor(limits);
    EXPECT_LE(room.total_bytes, budget / 4);
    EXPECT_LE(room.intake_bytes + kLanes * limits.max_queued_jobs * room.window_bytes,
              room.total_bytes);
  }
}

constexpr size_t kGiB = 1 << 30;

// The resources of a 64-core, 256 GiB machine with these files.
Resources Given(const std::map<std::string, std::string>& files) {
  const std::filesystem::path root = testing::TempDir() + "cgroup" + std::to_string(getpid());
  for (const auto& [name, text] : files) {
    std::filesystem::create_directories((root / name).parent_path());
    std::ofstream(root / name) << text << '\n';
  }
  const Resources resources = WithinCgroup({.cpus = 64, .memory_bytes = 256 * kGiB}, root);
  std::filesystem::remove_all(root);
  return resources;
}

TEST(Resources, Version2TakesTheTightestLimitOfAnyLevel) {
  const Resources resources = Given({{"proc/self/cgroup", "0::/pod/container"},
                                     {"sys/fs/cgroup/pod/cpu.max", "250000 100000"},
                                     {"sys/fs/cgroup/pod/memory.max", "8589934592"},
                                     {"sys/fs/cgroup/pod/container/cpu.max", "max 100000"},
                                     {"sys/fs/cgroup/pod/container/memory.max", "4294967296"}});
  EXPECT_EQ(DefaultLimits(resources).threads, 3);
  EXPECT_EQ(DefaultLimits(resources).memory_budget_bytes, 3 * kGiB);
}

TEST(Resources, ThrottlingLimitCountsAsOne) {
  const Resources resources = Given({{"proc/self/cgroup", "0::/unit"},
                                     {"sys/fs/cgroup/unit/memory.max", "max"},
                                     {"sys/fs/cgroup/unit/memory.high", "1073741824"}});
  EXPECT_EQ(resources.memory_bytes, kGiB);
}

TEST(Resources, Version1ContainerSeesItsOwnGroupAtTheTop) {
  const Resources resources =
      Given({{"proc/self/cgroup", "4:memory:/docker/1f\n2:cpu,cpuacct:/docker/1f"},
             {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000"},
             {"sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000"},
             {"sys/fs/cgroup/memory/memory.limit_in_bytes", "1073741824"}});
  EXPECT_EQ(resources.cpus, 1);
  EXPECT_EQ(resources.memory_bytes, kGiB);
}

TEST(Resources, UnlimitedGroupLeavesTheWholeMachine) {
  const Resources resources =
      Given({{"proc/self/cgroup", "4:memory:/\n1:cpu:/\n0::/"},
             {"sys/fs/cgroup/memory.max", "max"},
             {"sys/fs/cgroup/cpu/cpu.cfs_quota_us", "-1"},
             {"sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000"},
             {"sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712"}});
  EXPECT_EQ(resources.cpus, 64);
  EXPECT_EQ(resources.memory_bytes, 256 * kGiB);
}

}  // namespace
}  // namespace hdfilter::server
