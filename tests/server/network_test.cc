#include <filesystem>
#include <random>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "proto/status.h"
#include "server/network/frames.h"
#include "server/network/sockets.h"

namespace hdfilter::server {
namespace {

using ::testing::ElementsAre;
using ::testing::StartsWith;
using namespace std::string_literals;

// The frames, flags and settings of RFC 9113.
constexpr char kPreface[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
enum Type { kData = 0, kHeaders = 1, kReset = 3, kSettings = 4, kGoaway = 7, kContinuation = 9 };
constexpr int kEndStream = 1;
constexpr int kEndHeaders = 4;

std::string Number(uint32_t value, int bytes = 4) {
  std::string text;
  for (; text.size() < bytes; value /= 256) text.insert(0, 1, static_cast<char>(value % 256));
  return text;
}

std::string Frame(Type type, int flags, uint32_t stream, const std::string& payload) {
  return Number(payload.size(), 3) + Number(type, 1) + Number(flags, 1) + Number(stream) + payload;
}

std::string Prefix(uint32_t length) { return '\0' + Number(length); }

std::string Metadata(uint32_t stream, char number) {
  return Frame(kContinuation, kEndHeaders, stream,
               "\0\x0fhdfilter-stream\x01"s + number + "\0\x0dhdfilter-peer\x02me"s);
}

const std::string kGoawayFrame = Frame(kGoaway, 0, 0, Number(0x7fffffff) + Number(0));

// The parameter is the most bytes that arrive at once.
class FrameEditorTest : public testing::TestWithParam<size_t> {
 protected:
  std::string Pass(std::string (FrameEditor::*direction)(std::string_view),
                   std::string_view bytes) {
    std::string out;
    do {
      const std::string_view piece = bytes.substr(0, 1 + random_() % GetParam());
      bytes.remove_prefix(piece.size());
      out += (editor_.*direction)(piece);
    } while (!bytes.empty());
    return out;
  }
  std::string FromClient(const std::string& bytes) { return Pass(&FrameEditor::FromClient, bytes); }
  std::string FromServer(const std::string& bytes) { return Pass(&FrameEditor::FromServer, bytes); }

  void SetUp() override { ASSERT_EQ(FromClient(kPreface), kPreface); }

  void Await(uint64_t number) {
    first_messages_.Await(number, [this](size_t bytes) { announced_.push_back(bytes); });
  }

  std::mt19937 random_{1};
  std::vector<size_t> announced_;
  FirstMessages first_messages_;
  FrameEditor editor_{
      {.window_bytes = 70'000, .first_message_bytes = 600, .later_message_bytes = 9},
      "me",
      first_messages_};
};

INSTANTIATE_TEST_SUITE_P(Pieces, FrameEditorTest, testing::Values(1, 7, 10'000));

TEST_P(FrameEditorTest, MetadataFollowsTheClientsOwnHeaders) {
  EXPECT_EQ(
      FromClient(Frame(kHeaders, kEndHeaders, 1, "abc") + Frame(kHeaders, kEndStream, 3, "d") +
                 Frame(kContinuation, kEndHeaders, 3, "")),
      Frame(kHeaders, 0, 1, "abc") + Metadata(1, '1') + Frame(kHeaders, kEndStream, 3, "d") +
          Frame(kContinuation, 0, 3, "") + Metadata(3, '2'));
}

TEST_P(FrameEditorTest, LengthIsLimitedAndAnnouncedWhereverFramesSplitIt) {
  uint32_t id = 1;
  for (const uint32_t length : {0U, 255U, 600U, 601U, 602U, 767U, 768U, 0x10000U, 0xff000001U}) {
    for (size_t cut = 0; cut <= 5; ++cut, id += 2) {
      FromClient(Frame(kHeaders, kEndHeaders, id, ""));
      Await(id / 2 + 1);
      const auto frames = [&](uint32_t first, uint32_t second) {
        // The rest of the first message looks like further prefixes, and must be left alone.
        const std::string rest(std::min(length, 601U), '\xff');
        return Frame(kData, 0, id, Prefix(first).substr(0, cut)) + Frame(kSettings, 0, 0, "") +
               Frame(kData, 0, id, Prefix(first).substr(cut) + rest + Prefix(second));
      };
      EXPECT_EQ(FromClient(frames(length, 600)), frames(std::min(length, 601U), 10));
      EXPECT_THAT(std::exchange(announced_, {}), ElementsAre(length));
    }
  }
}

TEST_P(FrameEditorTest, StreamThatEndsWithoutAMessageWakesItsCall) {
  for (const uint32_t id : {1, 3, 5}) {
    FromClient(Frame(kHeaders, kEndHeaders, id, ""));
    Await(id / 2 + 1);
  }
  EXPECT_THAT(announced_, ElementsAre());
  FromClient(Frame(kData, kEndStream, 1, "") + Frame(kReset, 0, 3, Number(8)));
  FromServer(Frame(kReset, 0, 5, Number(0)));
  Await(1);
  EXPECT_THAT(announced_, ElementsAre(0, 0, 0, 0));
}

TEST_P(FrameEditorTest, OnlyTheWindowIsLoweredAmongTheSettings) {
  const auto settings = [](uint32_t window) {
    return Frame(kSettings, 0, 0,
                 Number(5, 2) + Number(4 << 20) + Number(4, 2) + Number(window) +
                     Number(0xfe04, 2) + Number(4 << 20));
  };
  for (const uint32_t window : {0, 65'535, 70'000, 70'001, 4 << 20}) {
    EXPECT_EQ(FromServer(settings(window)), settings(std::min(window, 70'000U)));
  }
}

TEST_P(FrameEditorTest, GoawayComesOnceAfterTheFirstFrameAndNeverWithinHeaders) {
  editor_.SendClientAway();
  EXPECT_EQ(FromServer(""), "");
  const std::string headers =
      Frame(kHeaders, 0, 1, "a") + Frame(kContinuation, kEndHeaders, 1, "b");
  const std::string data = Frame(kData, 0, 1, "c");
  EXPECT_EQ(FromServer(headers + data), headers + kGoawayFrame + data);
}

TEST_P(FrameEditorTest, GoawayNeedsNoOtherFrameToCarryIt) {
  FromServer(Frame(kSettings, 0, 0, ""));
  editor_.SendClientAway();
  EXPECT_EQ(FromServer(""), kGoawayFrame);
}

TEST_P(FrameEditorTest, GoawayNeverFollowsGrpcsOwn) {
  FromServer(Frame(kGoaway, 0, 0, Number(7) + Number(0)));
  editor_.SendClientAway();
  EXPECT_EQ(FromServer(""), "");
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
