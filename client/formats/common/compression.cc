#include "client/formats/common/compression.h"

#include <bzlib.h>
#include <zlib.h>

#include <algorithm>
#include <cerrno>

#include "absl/cleanup/cleanup.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kStep = 1 << 20;

enum class Progress { kGoing, kEnded, kFailed };

// zlib's and bzip2's streams have the same fields. `step` unpacks what it can, and is told what is
// left of the input after that.
template <class Stream, class Step>
absl::StatusOr<std::string> Unpack(Stream& stream, std::string_view packed, size_t most,
                                   Step step) {
  using Pointer = decltype(stream.next_out);
  std::string bytes;
  for (Progress progress = Progress::kGoing; progress != Progress::kEnded && bytes.size() < most;) {
    const size_t start = bytes.size(), room = std::min(kStep, most - start),
                 offered = std::min(kStep, packed.size());
    bytes.resize(start + room);
    stream.next_in = reinterpret_cast<Pointer>(const_cast<char*>(packed.data()));
    stream.avail_in = offered;
    stream.next_out = reinterpret_cast<Pointer>(bytes.data() + start);
    stream.avail_out = room;
    progress = step(packed.data() + packed.size());
    packed.remove_prefix(offered - stream.avail_in);
    bytes.resize(start + room - stream.avail_out);
    const bool stuck =
        progress == Progress::kGoing && stream.avail_in == offered && stream.avail_out == room;
    if (progress == Progress::kFailed || stuck)
      return Damaged("its compressed data cannot be unpacked");
  }
  return bytes;
}

}  // namespace

absl::StatusOr<std::string> Inflate(std::string_view packed, size_t most) {
  constexpr int kEitherHeader = 32;
  z_stream stream{};
  inflateInit2(&stream, MAX_WBITS + kEitherHeader);
  const absl::Cleanup end = [&] { inflateEnd(&stream); };
  return Unpack(stream, packed, most, [&](const char* last) {
    const int result = inflate(&stream, Z_NO_FLUSH);
    if (result != Z_STREAM_END) return result == Z_OK ? Progress::kGoing : Progress::kFailed;
    // Parallel compressors write several streams in a row.
    if (!IsGzip({reinterpret_cast<const char*>(stream.next_in), last})) return Progress::kEnded;
    inflateReset(&stream);
    return Progress::kGoing;
  });
}

absl::StatusOr<std::string> Bunzip(std::string_view packed, size_t most) {
  bz_stream stream{};
  BZ2_bzDecompressInit(&stream, 0, 0);
  const absl::Cleanup end = [&] { BZ2_bzDecompressEnd(&stream); };
  return Unpack(stream, packed, most, [&](const char*) {
    const int result = BZ2_bzDecompress(&stream);
    if (result == BZ_STREAM_END) return Progress::kEnded;
    return result == BZ_OK ? Progress::kGoing : Progress::kFailed;
  });
}

absl::Status AppendToFile(const Path& path, const std::vector<std::string_view>& pieces,
                          bool gzip) {
  gzFile file = gzopen(path.c_str(), gzip ? "ab1" : "abT");
  if (file == nullptr) return WriteError(errno);
  const bool written = std::ranges::all_of(pieces, [&](std::string_view piece) {
    return gzfwrite(piece.data(), 1, piece.size(), file) == piece.size();
  });
  return gzclose(file) == Z_OK && written ? absl::OkStatus() : WriteError(errno);
}

}  // namespace hdfilter::formats
