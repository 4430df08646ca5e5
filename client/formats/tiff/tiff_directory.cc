#include "client/formats/tiff/tiff_directory.h"

#include <algorithm>
#include <fstream>
#include <map>

#include "client/formats/common/bytes.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

// The bytes in one value of each type.
constexpr std::array<size_t, 19> kTypeSizes = {0, 1, 1, 2, 4, 8, 1, 1, 2, 4,
                                               8, 4, 8, 4, 0, 0, 8, 8, 8};
constexpr uint16_t kSubDirectories = 330, kExif = 34665, kGps = 34853, kInteroperability = 40965;

// New directories, and the values that they point to, for the end of a file.
class Appendix {
 public:
  Appendix(const TiffStructure& file, uint64_t start) : file_(file), start_(start) {}

  const std::string& bytes() const { return bytes_; }

  std::string Word(uint64_t value) const {
    return file_.word_size() == 4 ? Pack<uint32_t>(value, file_.big_endian())
                                  : Pack(value, file_.big_endian());
  }

  void SetWord(size_t at, uint64_t value) { bytes_.replace(at, file_.word_size(), Word(value)); }

  // Returns the offset of a directory with both kinds of tags.
  uint64_t AddDirectory(const std::vector<Tag>& present, const std::vector<Tag>& added,
                        uint64_t next) {
    std::map<uint16_t, std::string> entries;
    for (const Tag& tag : present) entries[tag.id] = tag.entry;
    for (const Tag& tag : added) entries[tag.id] = Entry(tag);
    std::string directory = file_.word_size() == 4
                                ? Pack<uint16_t>(entries.size(), file_.big_endian())
                                : Word(entries.size());
    for (const auto& [id, entry] : entries) directory += entry;
    return Add(directory + Word(next));
  }

 private:
  uint64_t Add(std::string_view value) {
    if ((start_ + bytes_.size()) % 2 != 0) bytes_ += '\0';
    const uint64_t offset = start_ + bytes_.size();
    bytes_ += value;
    return offset;
  }

  std::string Entry(const Tag& tag) {
    const auto start = [&](uint16_t type, uint64_t count) {
      return Pack(tag.id, file_.big_endian()) + Pack(type, file_.big_endian()) + Word(count);
    };
    if (tag.IsLink())
      return start(file_.word_size() == 4 ? Tag::kLong : Tag::kDirectory8, 1) +
             Word(AddDirectory({}, tag.children, 0));
    if (tag.value.size() <= file_.word_size()) {
      return start(tag.type, tag.count)
          .append(tag.value)
          .append(file_.word_size() - tag.value.size(), '\0');
    }
    // Pages often share a value, and still do afterwards.
    const auto [shared, added] = offsets_.try_emplace({tag.value.data(), tag.value.size()});
    if (added) shared->second = Add(tag.value);
    return start(tag.type, tag.count) + Word(shared->second);
  }

  const TiffStructure& file_;
  uint64_t start_;
  std::string bytes_;
  std::map<std::pair<const void*, size_t>, uint64_t> offsets_;
};

}  // namespace

bool Tag::IsLink() const {
  return type == kDirectory || type == kDirectory8 || id == kSubDirectories || id == kExif ||
         id == kGps || id == kInteroperability;
}

uint64_t Tag::Integer(size_t index) const {
  if (type == kByte) return Load<uint8_t>(value, index);
  if (type == kShort) return Load<uint16_t>(value, 2 * index, big_endian);
  if (type == kLong || type == kDirectory) return Load<uint32_t>(value, 4 * index, big_endian);
  return type == kLong8 || type == kDirectory8 ? Load<uint64_t>(value, 8 * index, big_endian) : 0;
}

double Tag::Number(size_t index) const {
  if (type != kRational) return static_cast<double>(Integer(index));
  const double divisor = Load<uint32_t>(value, 8 * index + 4, big_endian);
  return divisor == 0 ? 0 : Load<uint32_t>(value, 8 * index, big_endian) / divisor;
}

const Tag* Directory::Find(uint16_t id) const {
  const auto found = std::ranges::find(tags, id, &Tag::id);
  return found == tags.end() ? nullptr : &*found;
}

uint64_t Directory::Integer(uint16_t id, uint64_t fallback) const {
  const Tag* tag = Find(id);
  return tag != nullptr ? tag->Integer() : fallback;
}

bool TiffStructure::Recognize(std::string_view bytes) {
  using std::string_view_literals::operator""sv;
  return std::ranges::count(std::array{"II*\0"sv, "MM\0*"sv, "II+\0"sv, "MM\0+"sv},
                            bytes.substr(0, 4)) > 0;
}

TiffStructure::TiffStructure(std::string_view bytes)
    : bytes_(bytes),
      big_endian_(bytes.starts_with("MM")),
      word_size_(Load<uint16_t>(bytes, 2, big_endian_) == '+' ? 8 : 4) {}

uint64_t TiffStructure::Word(std::string_view bytes, size_t offset) const {
  return word_size_ == 4 ? Load<uint32_t>(bytes, offset, big_endian_)
                         : Load<uint64_t>(bytes, offset, big_endian_);
}

Directory TiffStructure::Read(uint64_t offset) const {
  // libtiff takes a longer directory for a false offset too.
  constexpr uint64_t kMaxTags = 4096;
  const size_t count_size = word_size_ == 4 ? 2 : 8, entry_size = 4 + 2 * word_size_;
  const uint64_t count =
      word_size_ == 4 ? Load<uint16_t>(bytes_, offset, big_endian_) : Word(bytes_, offset);
  if (offset < 2 * word_size_ || count > kMaxTags) return {};
  const size_t end = count_size + count * entry_size;
  Directory directory{.bytes = Slice(bytes_, offset, end + word_size_)};
  directory.next = Word(directory.bytes, end);
  for (size_t at = count_size; at + entry_size <= std::min(end, directory.bytes.size());
       at += entry_size) {
    const std::string_view entry = directory.bytes.substr(at, entry_size);
    Tag tag{.id = Load<uint16_t>(entry, 0, big_endian_),
            .type = Load<uint16_t>(entry, 2, big_endian_),
            .count = Word(entry, 4),
            .big_endian = big_endian_,
            .entry = entry};
    if (tag.type < kTypeSizes.size() && tag.count <= bytes_.size()) {
      const size_t size = tag.count * kTypeSizes[tag.type];
      tag.value = size <= word_size_ ? entry.substr(4 + word_size_, size)
                                     : Slice(bytes_, Word(entry, 4 + word_size_), size);
      if (tag.value.size() != size) tag.value = {};
    }
    directory.tags.push_back(tag);
  }
  return directory;
}

absl::Status AddTags(const Path& path, const std::vector<std::vector<Tag>>& pages) {
  if (std::ranges::all_of(pages, &std::vector<Tag>::empty)) return absl::OkStatus();
  ASSIGN_OR_RETURN(const Source written, OpenSource(path));
  const TiffStructure structure(written.bytes);
  std::vector<Directory> directories;
  uint64_t next = structure.first();
  while (next != 0 && directories.size() < pages.size()) {
    next = directories.emplace_back(structure.Read(next)).next;
  }
  // Each directory is written again with its new tags, and the old one is left unused. Some readers
  // want the offsets of directories to grow.
  Appendix appendix(structure, written.bytes.size());
  uint64_t first = 0;
  for (size_t i = 0, link = 0; i < directories.size(); ++i) {
    const uint64_t offset = appendix.AddDirectory(directories[i].tags, pages[i], next);
    if (i == 0) first = offset;
    if (i > 0) appendix.SetWord(link, offset);
    link = appendix.bytes().size() - structure.word_size();
  }
  if (structure.word_size() == 4 && written.bytes.size() + appendix.bytes().size() > UINT32_MAX) {
    return CannotWrite("with its tags it is too large for a TIFF");
  }
  std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary | std::ios::ate);
  file << appendix.bytes();
  file.seekp(static_cast<std::streamoff>(structure.word_size()))
      << appendix.Word(first) << std::flush;
  return file ? absl::OkStatus() : WriteError(errno);
}

}  // namespace hdfilter::formats
