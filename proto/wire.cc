#include "proto/wire.h"

#include <grpcpp/support/proto_buffer_reader.h>

#include <algorithm>
#include <array>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "google/protobuf/io/coded_stream.h"

namespace hdfilter::proto {
namespace {

using google::protobuf::io::CodedInputStream;
using google::protobuf::io::CodedOutputStream;

// A tag and a length, each a 32-bit varint.
using Prefix = std::array<uint8_t, 10>;

// Wire type 2 is "length-delimited".
uint32_t BytesTag(int field) { return field << 3 | 2; }

}  // namespace

grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message) {
  const grpc::Slice slice(message.ByteSizeLong());
  std::ignore = message.SerializeWithCachedSizesToArray(const_cast<uint8_t*>(slice.begin()));
  return {&slice, 1};
}

absl::Status Parse(grpc::ByteBuffer& buffer, google::protobuf::MessageLite& message) {
  grpc::ByteBuffer taken;
  taken.Swap(&buffer);
  grpc::ProtoBufferReader reader(&taken);
  if (reader.status().ok() && message.ParseFromZeroCopyStream(&reader)) return absl::OkStatus();
  return absl::InvalidArgumentError(absl::StrCat("a message of ", taken.Length(),
                                                 " bytes is not a valid ", message.GetTypeName()));
}

grpc::ByteBuffer SerializeChunk(int field, const grpc::Slice& payload) {
  Prefix prefix;
  uint8_t* end = CodedOutputStream::WriteTagToArray(BytesTag(field), prefix.data());
  end = CodedOutputStream::WriteVarint32ToArray(payload.size(), end);
  const std::array slices = {grpc::Slice(prefix.data(), end - prefix.data()), payload};
  return {slices.data(), slices.size()};
}

Chunk::Chunk(const grpc::ByteBuffer& bytes) {
  auto storage = std::make_shared<Storage>();
  storage->owner = bytes;
  if (storage->owner.Dump(&storage->pieces).ok()) size_ = bytes.Length();
  storage_ = std::move(storage);
}

std::optional<Chunk> Chunk::Find(const grpc::ByteBuffer& buffer, int field) {
  Chunk chunk(buffer);
  Prefix prefix;
  std::span<std::byte> unfilled = std::as_writable_bytes(std::span(prefix));
  Chunk(chunk).MoveTo(unfilled);
  CodedInputStream input(prefix.data(), prefix.size() - unfilled.size());
  uint64_t length = 0;
  if (!input.ExpectTag(BytesTag(field)) || !input.ReadVarint64(&length) ||
      length != chunk.size() - input.CurrentPosition()) {
    return std::nullopt;
  }
  unfilled = std::as_writable_bytes(std::span(prefix).first(input.CurrentPosition()));
  chunk.MoveTo(unfilled);
  return chunk;
}

void Chunk::MoveTo(std::span<std::byte>& destination) {
  while (size_ > 0 && !destination.empty()) {
    const grpc::Slice& piece = storage_->pieces[piece_];
    const size_t count = std::min(piece.size() - offset_, destination.size());
    std::copy_n(reinterpret_cast<const std::byte*>(piece.begin()) + offset_, count,
                destination.data());
    destination = destination.subspan(count);
    size_ -= count;
    offset_ += count;
    if (offset_ == piece.size()) {
      ++piece_;
      offset_ = 0;
    }
  }
}

}  // namespace hdfilter::proto
