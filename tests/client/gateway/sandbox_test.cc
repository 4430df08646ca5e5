// What code that runs in a decoder's place can do. It is tried on files that the test makes.

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <thread>

#include "client/gateway/sandbox/nursery.h"

namespace hdfilter::gateway {
namespace {

constexpr size_t kAllowedBytes = 64 << 20;

// Whether `attempt` succeeds in a child. Beside the child's folder lies a file named "other".
bool Succeeds(const std::function<bool()>& attempt) {
  const auto work = [&](const Channel& channel) { channel.Send(Words(attempt())).IgnoreError(); };
  const std::unique_ptr<Nursery> nursery = Nursery::Start({kAllowedBytes, 10}, work).value();
  const std::string folder = nursery->folder() + "/own";
  std::filesystem::create_directory(folder);
  std::ofstream(nursery->folder() + "/other") << "text";
  const Child child = nursery->Take(folder, {}).value();
  return !Channel(child.socket()).Receive().value().empty();
}

bool Maps(size_t bytes) {
  return mmap(nullptr, bytes, PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED;
}

TEST(Sandbox, ChildHasItsFolderAndThreads) {
  EXPECT_TRUE(Succeeds([] { return open("new", O_RDWR | O_CREAT, 0600) >= 0; }));
  EXPECT_TRUE(Succeeds([] {
    bool ran = false;
    std::thread([&] { ran = true; }).join();
    return ran;
  }));
}

TEST(Sandbox, ChildReachesNoOtherFile) {
  if (!CanConfineFiles()) GTEST_SKIP() << "this kernel has no Landlock";
  EXPECT_FALSE(Succeeds([] { return open("../other", O_RDONLY) >= 0; }));
  EXPECT_FALSE(Succeeds([] { return open("../new", O_WRONLY | O_CREAT, 0600) >= 0; }));
  EXPECT_FALSE(Succeeds([] { return unlink("../other") == 0; }));
  EXPECT_FALSE(Succeeds([] { return truncate("../other", 0) == 0; }));
  EXPECT_FALSE(Succeeds([] { return link("../other", "new") == 0; }));
}

TEST(Sandbox, ChildHasNoSocketsProcessesOrSignals) {
  EXPECT_FALSE(Succeeds([] { return socket(AF_INET, SOCK_STREAM, 0) >= 0; }));
  EXPECT_FALSE(Succeeds([] { return socket(AF_UNIX, SOCK_STREAM, 0) >= 0; }));
  EXPECT_FALSE(Succeeds([] { return fork() >= 0; }));
  EXPECT_FALSE(Succeeds([test = getpid()] { return kill(test, 0) == 0; }));
}

TEST(Sandbox, ChildHasLimitedMemory) {
  EXPECT_TRUE(Succeeds([] { return Maps(kAllowedBytes / 2); }));
  EXPECT_FALSE(Succeeds([] { return Maps(2 * kAllowedBytes); }));
}

TEST(Sandbox, ChildHasNoneOfTheGatewaysVariables) {
  setenv("SANDBOX_TEST_SECRET", "text", 1);
  EXPECT_FALSE(Succeeds([] { return std::getenv("SANDBOX_TEST_SECRET") != nullptr; }));
}

}  // namespace
}  // namespace hdfilter::gateway
