// Messages as gRPC's raw buffers. Through generated classes a chunk would be copied twice at each
// end. Here it is copied once, from the network's buffers into its tensor.

#ifndef HDFILTER_PROTO_WIRE_H_
#define HDFILTER_PROTO_WIRE_H_

#include <grpcpp/support/byte_buffer.h>
#include <grpcpp/support/slice.h>

#include <cstddef>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "google/protobuf/message_lite.h"

namespace hdfilter::proto {

inline constexpr char kFilterMethod[] = "/hdfilter.v1.FilterService/Filter";
inline constexpr char kFilterStreamMethod[] = "/hdfilter.v1.FilterService/FilterStream";
inline constexpr char kGetServerInfoMethod[] = "/hdfilter.v1.FilterService/GetServerInfo";

// The largest chunk that is accepted.
inline constexpr size_t kMaxChunkBytes = 1 << 20;
// The largest message after a stream's header. A newer peer may send other fields beside a chunk.
inline constexpr size_t kMaxChunkMessageBytes = kMaxChunkBytes + (64 << 10);
// The size that we send. Smaller chunks cost more wake-ups, and larger ones overlap less.
inline constexpr size_t kChunkBytes = 512 << 10;

grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message);

// Fails with InvalidArgument. Empties `buffer`.
absl::Status Parse(grpc::ByteBuffer& buffer, google::protobuf::MessageLite& message);

// A message whose only field, number `field`, holds `payload`. The bytes are shared, not copied.
grpc::ByteBuffer SerializeChunk(int field, const grpc::Slice& payload);

// A received chunk, still in the buffers in which it arrived.
class Chunk {
 public:
  explicit Chunk(const grpc::ByteBuffer& bytes);

  // The chunk in `buffer`, if that holds field number `field` and nothing else.
  static std::optional<Chunk> Find(const grpc::ByteBuffer& buffer, int field);

  // The bytes that have not been taken.
  size_t size() const { return size_; }

  // Moves as many bytes as fit to the front of `destination`, and advances it past them.
  void MoveTo(std::span<std::byte>& destination);

 private:
  // The last reference to a received slice must be a ByteBuffer's. Freeing one may wake gRPC's
  // memory quota, which needs an execution context, and only ~ByteBuffer sets one up. So `owner`
  // comes first here, and goes last.
  struct Storage {
    grpc::ByteBuffer owner;
    std::vector<grpc::Slice> pieces;
  };

  std::shared_ptr<const Storage> storage_;
  // The next byte is at `offset_` in piece number `piece_`.
  size_t piece_ = 0;
  size_t offset_ = 0;
  size_t size_ = 0;
};

// Reads a message of FilterStream: returns its chunk if it has one, and else fills in `message`.
template <class Message>
absl::StatusOr<std::optional<Chunk>> ParsePart(grpc::ByteBuffer& buffer, Message& message) {
  if (std::optional<Chunk> chunk = Chunk::Find(buffer, Message::kChunkFieldNumber)) {
    buffer.Clear();
    return chunk;
  }
  if (absl::Status status = Parse(buffer, message); !status.ok()) return status;
  // A newer peer may send other fields beside a chunk.
  if (!message.has_chunk()) return std::nullopt;
  const grpc::Slice samples(message.chunk());
  return Chunk(grpc::ByteBuffer(&samples, 1));
}

}  // namespace hdfilter::proto

#endif  // HDFILTER_PROTO_WIRE_H_
