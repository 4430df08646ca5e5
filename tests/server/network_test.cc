#include <filesystem>
#include <random>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "proto/status.h"
#include "server/network/frames.h"
#include "server/network/old_grpc.h"
#include "server/network/sockets.h"
#include "server/pace.h"

namespace hdfilter::server {
namespace {

using ::testing::HasSubstr;
using ::testing::StartsWith;
using namespace std::string_literals;

// The frames, flags and settings of RFC 9113.
constexpr char kPreface[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
enum Type { kData = 0, kHeaders = 1, kReset = 3, kSettings = 4, kGoaway = 7, kContinuation = 9 };
constexpr int kEndStream = 1;
constexpr int kEndHeaders = 4;
constexpr int kPadded = 8;
constexpr int kPriority = 32;

std::string Number(uint32_t value, int bytes = 4) {
  std::string text;
  for (; text.size() < bytes; value /= 256) text.insert(0, 1, static_cast<char>(value % 256));
  return text;
}

std::string Frame(Type type, int flags, uint32_t stream, const std::string& payload) {
  return Number(payload.size(), 3) + Number(type, 1) + Number(flags, 1) + Number(stream) + payload;
}

std::string Prefix(uint32_t length) { return '\0' + Number(length); }

const std::string kGoawayFrame = Frame(kGoaway, 0, 0, Number(0x7fffffff) + Number(0));

// The parameter is the most bytes that arrive at once.
template <class Stage>
class StageTest : public testing::TestWithParam<size_t> {
 protected:
  virtual Stage& stage() = 0;

  void SetUp() override { ASSERT_EQ(FromClient(kPreface), kPreface); }

  std::string FromClient(std::string_view bytes) {
    std::string out;
    while (!bytes.empty()) {
      const std::optional<std::string> piece = stage().FromClient(NextPiece(bytes));
      if (!piece) return "cut off";
      out += *piece;
    }
    return out;
  }

  std::string FromServer(std::string_view bytes) {
    std::string out;
    do out += stage().FromServer(NextPiece(bytes));
    while (!bytes.empty());
    return out;
  }

 private:
  std::string_view NextPiece(std::string_view& bytes) {
    return http2::Take(bytes, 1 + random_() % GetParam());
  }

  std::mt19937 random_{1};
};

class FrameWatcherTest : public StageTest<FrameWatcher> {
 protected:
  FrameWatcher& stage() override { return watcher_; }

  // Opens a stream, whose messages are then followed in `seen_`.
  std::shared_ptr<Stream> Open(uint32_t id) {
    const std::string out = FromClient(Frame(kHeaders, kEndHeaders, id, ""));
    key_ = std::stoull(out.substr(out.find(kStreamKey) + sizeof(kStreamKey)));
    const std::shared_ptr<Stream> stream = table_.Find(key_);
    stream->Listen([this](const Messages& messages) { seen_ = messages; });
    return stream;
  }

  uint64_t key_ = 0;
  Messages seen_;
  StreamTable table_;
  FrameWatcher watcher_{"me", /*max_streams=*/50, table_};
};

class OldGrpcGuardTest : public StageTest<OldGrpcGuard> {
 protected:
  OldGrpcGuard& stage() override { return guard_; }

  OldGrpcGuard guard_{70'000};
};

INSTANTIATE_TEST_SUITE_P(Pieces, FrameWatcherTest, testing::Values(1, 7, 10'000));
INSTANTIATE_TEST_SUITE_P(Pieces, OldGrpcGuardTest, testing::Values(1, 7, 10'000));

TEST_P(FrameWatcherTest, KeyFollowsTheClientsOwnHeaders) {
  Open(1);
  const std::string key = std::to_string(key_ + 1);
  const std::string field = "\0\x0fhdfilter-stream"s + Number(key.size(), 1) + key;
  const std::string first = Frame(kHeaders, kEndStream, 3, "d");
  EXPECT_EQ(FromClient(first + Frame(kContinuation, kEndHeaders, 3, "")),
            first + Frame(kContinuation, 0, 3, "") + Frame(kContinuation, kEndHeaders, 3, field));
}

TEST_P(FrameWatcherTest, LengthsAreAnnouncedWhereverFramesSplitThem) {
  uint32_t id = 1;
  for (const uint32_t length : {0, 255, 256, 0x10001}) {
    for (size_t cut = 0; cut <= 5; ++cut, id += 2) {
      Open(id);
      // Neither the padding nor the rest of the first message may be taken for a prefix.
      const std::string frames =
          Frame(kData, kPadded, id, "\2" + Prefix(length).substr(0, cut) + "\xff\xff") +
          Frame(kSettings, 0, 0, "") +
          Frame(kData, 0, id,
                Prefix(length).substr(cut) + std::string(length, '\xff') + Prefix(0xff000001));
      EXPECT_EQ(FromClient(frames), frames);
      EXPECT_EQ(std::tuple(seen_.count, seen_.first_bytes, seen_.largest_later_bytes),
                std::tuple(2, length, 0xff000001));
    }
  }
}

TEST_P(FrameWatcherTest, StreamThatEndsWithoutAMessageWakesItsCall) {
  Open(1);
  EXPECT_FALSE(seen_.Cover(0));
  FromClient(Frame(kData, kEndStream, 1, ""));
  EXPECT_TRUE(seen_.Cover(0));
  Open(3);
  FromClient(Frame(kReset, 0, 3, Number(8)));
  EXPECT_TRUE(seen_.Cover(0));
  Open(5);
  FromServer(Frame(kReset, 0, 5, Number(0)));
  EXPECT_TRUE(seen_.Cover(0));
  EXPECT_EQ(table_.Find(key_), nullptr);
}

TEST_P(FrameWatcherTest, TrafficCountsBothWaysForTheStreamAndItsConnection) {
  const std::shared_ptr<Stream> stream = Open(1);
  Open(3);
  FromClient(Frame(kData, 0, 1, Prefix(9)) + Frame(kData, 0, 3, Prefix(9)));
  FromServer(Frame(kData, 0, 1, "ab"));
  const Traffic traffic = stream->traffic();
  EXPECT_EQ(std::tuple(traffic.own_bytes, traffic.connection_bytes, traffic.streams),
            std::tuple(7, 12, 2));
}

TEST_P(FrameWatcherTest, EvenStreamCutsTheClientOff) {
  EXPECT_EQ(FromClient(Frame(kHeaders, kEndHeaders, 2, "")), "cut off");
}

TEST_P(FrameWatcherTest, TwiceTheLimitOfStreamsCutsTheClientOff) {
  for (uint32_t id = 1; id < 200; id += 2) Open(id);
  EXPECT_EQ(FromClient(Frame(kHeaders, kEndHeaders, 201, "")), "cut off");
}

// RFC 7541's example C.3.3, which has indexed fields and a literal for the table.
const std::string kFields = "\x82\x87\x85\xbf\x40\x0a"s + "custom-key\x0c" + "custom-value";

TEST_P(OldGrpcGuardTest, ShortHeadersPassInOneFrameWithoutPaddingOrPriority) {
  const std::string first = "\3" + Number(0, 5) + kFields.substr(0, 9) + "pad";
  EXPECT_EQ(FromClient(Frame(kHeaders, kEndStream | kPadded | kPriority, 1, first) +
                       Frame(kContinuation, kEndHeaders, 1, kFields.substr(9))),
            Frame(kHeaders, kEndStream | kEndHeaders, 1, kFields));
}

TEST_P(OldGrpcGuardTest, LongFieldIsCutAndThoseOfTheTableStay) {
  // A value of 127 + 4 * 128 * 128 bytes.
  const std::string field = "\0\1n\x7f\x80\x80\x04"s + std::string(65'663, 'v');
  const std::string out = FromClient(Frame(kHeaders, kEndHeaders, 1, kFields + field + kFields));
  EXPECT_THAT(out, HasSubstr(kFields + kFields));
  EXPECT_EQ(out.find("vv"), std::string::npos);
  EXPECT_NEAR(out.size(), HeaderCutter::kCutBytes + 100, 100);
}

TEST_P(OldGrpcGuardTest, HeadersThatCannotBeCutCutTheClientOff) {
  EXPECT_EQ(FromClient(Frame(kHeaders, 0, 1, std::string(50'000, '\x82'))), "cut off");
}

TEST_P(OldGrpcGuardTest, HeadersThatEndWithinAFieldCutTheClientOff) {
  EXPECT_EQ(FromClient(Frame(kHeaders, kEndHeaders, 1, kFields.substr(0, 9))), "cut off");
}

TEST_P(OldGrpcGuardTest, OnlyTheWindowIsLoweredAmongTheSettings) {
  const auto settings = [](uint32_t window) {
    return Frame(kSettings, 0, 0,
                 Number(5, 2) + Number(4 << 20) + Number(4, 2) + Number(window) +
                     Number(0xfe04, 2) + Number(4 << 20));
  };
  for (const uint32_t window : {0, 65'535, 70'000, 70'001, 4 << 20}) {
    EXPECT_EQ(FromServer(settings(window)), settings(std::min(window, 70'000U)));
  }
}

TEST_P(FrameWatcherTest, GoawayComesOnceAfterTheFirstFrameAndNeverWithinHeaders) {
  watcher_.SendClientAway();
  EXPECT_EQ(FromServer(""), "");
  const std::string headers =
      Frame(kHeaders, 0, 1, "a") + Frame(kContinuation, kEndHeaders, 1, "b");
  const std::string data = Frame(kData, 0, 1, "c");
  EXPECT_EQ(FromServer(headers + data), headers + kGoawayFrame + data);
}

TEST_P(FrameWatcherTest, GoawayNeedsNoOtherFrameToCarryIt) {
  FromServer(Frame(kSettings, 0, 0, ""));
  watcher_.SendClientAway();
  EXPECT_EQ(FromServer(""), kGoawayFrame);
}

TEST_P(FrameWatcherTest, GoawayNeverFollowsGrpcsOwn) {
  FromServer(Frame(kGoaway, 0, 0, Number(7) + Number(0)));
  watcher_.SendClientAway();
  EXPECT_EQ(FromServer(""), "");
}

// The second at which a wait with a limit of 10 s is overdue, at these rates.
int SecondsUntilOverdue(int streams, uint64_t own_rate, uint64_t others_rate) {
  const auto start = std::chrono::steady_clock::now() + std::chrono::milliseconds(500);
  Wait wait(/*most_bytes=*/8 << 20);
  int second = 0;
  while (!wait.Overdue(start + std::chrono::seconds(second), 10,
                       {second * own_rate, second * (own_rate + others_rate), streams})) {
    ++second;
  }
  return second;
}

TEST(Wait, LastsBeyondTheLimitOnlyWhileTheCallMayBeWaitingForItsTurn) {
  constexpr uint64_t kMib = 1 << 20;
  EXPECT_EQ(SecondsUntilOverdue(20, 0, 0), 10);
  EXPECT_EQ(SecondsUntilOverdue(20, 1000, 1000), 10);
  // Each stream has had a turn of 4 MiB.
  EXPECT_EQ(SecondsUntilOverdue(20, 0, kMib), 81);
  EXPECT_EQ(SecondsUntilOverdue(2, 0, kMib), 10);
  // It has sent more than any message needs.
  EXPECT_EQ(SecondsUntilOverdue(1, kMib / 4, 0), 33);
}

TEST(Bind, TakesEachSpellingOnceAndRefusesItWhileItIsInUse) {
  const std::string name = "bind" + std::to_string(getpid());
  const std::string path = testing::TempDir() + name;
  for (const std::string& address : {"127.0.0.1:0"s, "localhost:0"s, "dns:///127.0.0.1:0"s,
                                     "unix://" + path + "%20x", "unix-abstract:" + name}) {
    const absl::StatusOr<BoundAddress> bound = Bind(address);
    ASSERT_TRUE(bound.ok()) << address << bound.status();
    EXPECT_THAT(bound->address, StartsWith(address.substr(0, address.size() - 1)));
    EXPECT_TRUE(absl::IsAlreadyExists(Bind(bound->address).status())) << bound->address;
  }
  // Nobody listens on the file that was left.
  EXPECT_TRUE(Bind("unix:" + path + " x").ok());
  EXPECT_TRUE(std::filesystem::remove(path + " x"));
  for (const char* address : {"127.0.0.1:65536", "127.0.0.1:", "unix:"}) {
    EXPECT_FALSE(Bind(address).ok()) << address;
  }
}

TEST(Shorten, SplitsNoCharacter) {
  EXPECT_EQ(proto::Shorten("abcd", 4), "abcd");
  EXPECT_EQ(proto::Shorten("a€€€", 9), "a€...");
}

}  // namespace
}  // namespace hdfilter::server
