#include "client/gateway/sandbox/channel.h"

#include <poll.h>
#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "client/formats/status.h"
#include "proto/convert.h"

namespace hdfilter::gateway {
namespace {

// Far above the names and wavelengths of any cube.
constexpr uint32_t kMaxMessageBytes = 16 << 20;
constexpr int kFlags = MSG_DONTWAIT | MSG_NOSIGNAL;

absl::Status Broken() { return absl::AbortedError("the other process has failed"); }

void AppendWord(const std::string& word, std::string& to) {
  const uint32_t size = word.size();
  to.append(reinterpret_cast<const char*>(&size), sizeof(size)).append(word);
}

// One byte, with room for one descriptor.
struct Envelope {
  Envelope() {
    message.msg_iov = &payload;
    message.msg_iovlen = 1;
    message.msg_control = control.data();
    message.msg_controllen = CMSG_LEN(sizeof(int));
  }

  char byte = 0;
  iovec payload{&byte, 1};
  alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(int))> control{};
  msghdr message{};
};

}  // namespace

absl::StatusOr<size_t> Channel::Try(int16_t events, const std::function<ssize_t()>& call) const {
  constexpr int kPatienceMilliseconds = 50;
  while (true) {
    if (patience_) RETURN_IF_ERROR(patience_());
    const ssize_t moved = call();
    if (moved > 0) return moved;
    if (moved == 0 || (errno != EAGAIN && errno != EINTR)) return Broken();
    pollfd watched{.fd = socket_, .events = events, .revents = 0};
    poll(&watched, 1, patience_ ? kPatienceMilliseconds : -1);
  }
}

absl::Status Channel::Write(std::span<const std::byte> bytes) const {
  while (!bytes.empty()) {
    const auto call = [&] { return send(socket_, bytes.data(), bytes.size(), kFlags); };
    ASSIGN_OR_RETURN(const size_t moved, Try(POLLOUT, call));
    bytes = bytes.subspan(moved);
  }
  return absl::OkStatus();
}

absl::Status Channel::Read(std::span<std::byte> bytes) const {
  while (!bytes.empty()) {
    const auto call = [&] { return recv(socket_, bytes.data(), bytes.size(), kFlags); };
    ASSIGN_OR_RETURN(const size_t moved, Try(POLLIN, call));
    bytes = bytes.subspan(moved);
  }
  return absl::OkStatus();
}

absl::Status Channel::Send(const Words& words) const {
  std::string body, message;
  for (const std::string& word : words) AppendWord(word, body);
  AppendWord(body, message);
  return Write(std::as_bytes(std::span(message)));
}

absl::StatusOr<Words> Channel::Receive() const {
  uint32_t size = 0;
  RETURN_IF_ERROR(Read(std::as_writable_bytes(std::span(&size, 1))));
  if (size > kMaxMessageBytes) return Broken();
  std::string body(size, '\0');
  RETURN_IF_ERROR(Read(std::as_writable_bytes(std::span(body))));
  Words words;
  for (size_t at = 0; at + sizeof(size) <= body.size(); at += sizeof(size) + size) {
    std::memcpy(&size, &body[at], sizeof(size));
    words.push_back(body.substr(at + sizeof(size), size));
  }
  return words;
}

absl::Status Channel::SendTensor(const TensorView& tensor) const {
  RETURN_IF_ERROR(Send({proto::ToProto(tensor.info).SerializeAsString()}));
  return Write(tensor.bytes);
}

absl::StatusOr<Tensor> Channel::ReceiveTensor(size_t max_bytes) const {
  ASSIGN_OR_RETURN(const Words words, Receive());
  v1::TensorInfo message;
  if (words.size() != 1 || !message.ParseFromString(words[0])) return Broken();
  ASSIGN_OR_RETURN(const TensorInfo info, proto::FromProto(message, "the file"));
  RETURN_IF_ERROR(Validate(info, "the file"));
  if (info.bytes() > max_bytes) return Broken();
  ASSIGN_OR_RETURN(Tensor tensor, Tensor::Allocate(info));
  RETURN_IF_ERROR(Read(tensor.bytes()));
  return tensor;
}

absl::Status Channel::SendDescriptor(const Descriptor& descriptor) const {
  Envelope envelope;
  cmsghdr* header = CMSG_FIRSTHDR(&envelope.message);
  header->cmsg_len = CMSG_LEN(sizeof(int));
  header->cmsg_level = SOL_SOCKET;
  header->cmsg_type = SCM_RIGHTS;
  const int number = descriptor.get();
  std::memcpy(CMSG_DATA(header), &number, sizeof(number));
  return Try(POLLOUT, [&] { return sendmsg(socket_, &envelope.message, kFlags); }).status();
}

absl::StatusOr<Descriptor> Channel::ReceiveDescriptor() const {
  Envelope envelope;
  const auto call = [&] { return recvmsg(socket_, &envelope.message, kFlags | MSG_CMSG_CLOEXEC); };
  RETURN_IF_ERROR(Try(POLLIN, call).status());
  const cmsghdr* header = CMSG_FIRSTHDR(&envelope.message);
  if (header == nullptr || header->cmsg_type != SCM_RIGHTS) return Broken();
  int number = -1;
  std::memcpy(&number, CMSG_DATA(header), sizeof(number));
  return Descriptor(number);
}

absl::StatusOr<std::pair<Descriptor, Descriptor>> SocketPair() {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    return absl::UnavailableError(absl::StrCat("cannot make a socket: ", std::strerror(errno)));
  }
  return std::pair(Descriptor(ends[0]), Descriptor(ends[1]));
}

}  // namespace hdfilter::gateway
