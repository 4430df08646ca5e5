// MATLAB's own container, which it calls version 5, 6 or 7: a header, and one element for each
// variable. Other variables are copied as bytes, since no library can write all that MATLAB does.

#include <algorithm>

#include "client/formats/arrays/mat_versions.h"
#include "client/formats/common/compression.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kHeaderSize = 128, kTagSize = 8;
// Where the header says at which offset the data of strings, tables and other objects lies.
constexpr size_t kSubsystemField = 116;
constexpr uint32_t kInt8 = 1, kInt32 = 5, kUint32 = 6, kMatrix = 14, kCompressed = 15;
constexpr uint32_t kOpaqueClass = 17, kComplexFlag = 0x800;

struct NumericClass {
  uint32_t id, element_type;
  StoredType stored;
};

constexpr NumericClass kClasses[] = {{6, 9, {'f', 8}},  {7, 7, {'f', 4}},  {8, 1, {'i', 1}},
                                     {9, 2, {'u', 1}},  {10, 3, {'i', 2}}, {11, 4, {'u', 2}},
                                     {12, 5, {'i', 4}}, {13, 6, {'u', 4}}, {14, 12, {'i', 8}},
                                     {15, 13, {'u', 8}}};

struct Element {
  uint32_t type = 0;
  // Shorter than `size` if the bytes end first.
  std::string_view data{};
  size_t size = 0;
  // With its tag and padding.
  std::string_view whole{};
};

bool IsBigEndian(const Source& source) { return Slice(source.bytes, kHeaderSize - 2, 1) == "M"; }

// Takes the first element off `bytes`. One of up to 4 bytes may share its tag's second word.
Element Take(std::string_view& bytes, bool big_endian) {
  const auto word = Load<uint32_t>(bytes, 0, big_endian);
  const bool small = word >> 16 != 0;
  Element element{.type = word & 0xffff,
                  .size = small ? std::min(word >> 16, 4U) : Load<uint32_t>(bytes, 4, big_endian)};
  element.data = Slice(bytes, small ? 4 : kTagSize, element.size);
  const size_t padded = element.type == kCompressed ? element.size : (element.size + 7) / 8 * 8;
  element.whole = bytes.substr(0, kTagSize + (small ? 0 : padded));
  bytes.remove_prefix(element.whole.size());
  return element;
}

// Takes the flags, dimensions and name off the content of a matrix.
MatVariable Describe(std::string_view& matrix, bool big_endian) {
  const auto flags = Load<uint32_t>(Take(matrix, big_endian).data, 0, big_endian);
  MatVariable variable;
  if ((flags & 0xff) != kOpaqueClass) {
    const std::string_view dims = Take(matrix, big_endian).data;
    for (size_t at = 0; at < dims.size(); at += 4)
      variable.dims.push_back(Load<int32_t>(dims, at, big_endian));
  }
  variable.name = UpToZero(Take(matrix, big_endian).data);
  const auto* numeric = std::ranges::find(kClasses, flags & 0xff, &NumericClass::id);
  if (numeric != std::end(kClasses) && (flags & kComplexFlag) == 0) variable.type = numeric->stored;
  return variable;
}

struct Entry {
  MatVariable variable;
  Element element;
};

// MATLAB's names have up to 63 characters, so a variable is described well within this.
constexpr size_t kDescriptionSize = 1024;

absl::StatusOr<std::vector<Entry>> ListEntries(const Source& source) {
  const bool big_endian = IsBigEndian(source);
  std::vector<Entry> entries;
  for (std::string_view rest = Slice(source.bytes, kHeaderSize); rest.size() >= kTagSize;) {
    const Element element = Take(rest, big_endian);
    if (element.type == 0 && element.size == 0) break;
    if (element.data.size() != element.size) return Damaged("a variable claims more than it holds");
    std::string start(element.whole.substr(0, kDescriptionSize));
    if (element.type == kCompressed) {
      ASSIGN_OR_RETURN(start, Inflate(element.data, kDescriptionSize));
    }
    if (Load<uint32_t>(start, 0, big_endian) != kMatrix)
      return Damaged("an element is no variable");
    std::string_view matrix = Slice(start, kTagSize);
    const MatVariable& variable =
        entries.emplace_back(Entry{Describe(matrix, big_endian), element}).variable;
    // Deflate shrinks nothing more than 1032 times.
    if (variable.type && Count(variable.dims) > Count({std::ssize(element.data),
                                                       element.type == kCompressed ? 1032 : 1}))
      return Damaged("a variable claims more than it holds");
  }
  return entries;
}

absl::StatusOr<std::vector<MatVariable>> List(const Source& source) {
  ASSIGN_OR_RETURN(const std::vector<Entry> entries, ListEntries(source));
  std::vector<MatVariable> variables;
  for (const Entry& entry : entries) {
    if (entry.variable.name.empty()) continue;
    variables.push_back(entry.variable);
    variables.back().offset = entry.element.whole.data() - source.bytes.data();
  }
  return variables;
}

absl::StatusOr<Array> ReadVariable(const Source& source, const MatVariable& variable,
                                   const ReadOptions& options) {
  RETURN_IF_ERROR(CheckSize(variable.dims, variable.type->size, options));
  const bool big_endian = IsBigEndian(source);
  std::string_view matrix = source.bytes.substr(variable.offset);
  const Element element = Take(matrix, big_endian);
  matrix = element.data;
  std::string unpacked;
  if (element.type == kCompressed) {
    ASSIGN_OR_RETURN(unpacked,
                     Inflate(element.data, 2 * kDescriptionSize + 8 * Product(variable.dims)));
    matrix = Slice(unpacked, kTagSize);
  }
  Describe(matrix, big_endian);
  const Element samples = Take(matrix, big_endian);
  const auto* numeric = std::ranges::find(kClasses, samples.type, &NumericClass::element_type);
  if (numeric == std::end(kClasses)) return Damaged(variable.name + " holds no numbers");
  StoredType stored = numeric->stored;
  stored.big_endian = big_endian;
  ASSIGN_OR_RETURN(Array array,
                   DecodeArray(samples.data, stored, variable.dims, Order::kColumnMajor, options));
  // MATLAB stores whole numbers in the smallest type that holds them, whatever their class.
  if (numeric->stored == variable.type) return array;
  Image& image = array.image;
  ASSIGN_OR_RETURN(const DataType type, Container(*variable.type));
  ASSIGN_OR_RETURN(image.samples,
                   Convert({image.samples.get(), Product(variable.dims) * SizeOf(image.info.type)},
                           image.info.type, type));
  image.info.type = type;
  return array;
}

// All of a variable's element that comes before its samples.
std::string Preamble(const MatVariable& variable, size_t bytes, bool big_endian) {
  const auto word = [&](size_t value) { return Pack<uint32_t>(value, big_endian); };
  const auto element = [&](uint32_t type, const std::string& data) {
    return word(type) + word(data.size()) + data + std::string(-data.size() % 8, '\0');
  };
  const NumericClass& numeric = *std::ranges::find(kClasses, variable.type, &NumericClass::stored);
  std::string dims;
  for (const int64_t extent : variable.dims) dims += word(extent);
  const std::string start = element(kUint32, word(numeric.id) + word(0)) + element(kInt32, dims) +
                            element(kInt8, variable.name) + word(numeric.element_type) +
                            word(bytes);
  return word(kMatrix) + word(start.size() + bytes + -bytes % 8) + start;
}

absl::Status WriteVariable(const Path& path, const MatVariable& variable, std::byte* samples,
                           const Source& original) {
  const bool big_endian = IsBigEndian(original);
  const size_t bytes = Product(variable.dims) * variable.type->size;
  if (big_endian) SwapBytes(samples, Product(variable.dims), variable.type->size);
  const std::string preamble = Preamble(variable, bytes, big_endian), padding(-bytes % 8, '\0');
  std::string header = original.bytes.empty() ? MatHeader("5.0", 1)
                                              : std::string(original.bytes.substr(0, kHeaderSize));
  std::string_view before, after;
  if (!original.bytes.empty()) {
    after = original.bytes.substr(variable.offset);
    before = original.bytes.substr(kHeaderSize, variable.offset - kHeaderSize);
    const size_t old_size = Take(after, big_endian).whole.size();
    const auto subsystem = Load<uint64_t>(header, kSubsystemField, big_endian);
    if (subsystem > variable.offset && subsystem < original.bytes.size()) {
      header.replace(kSubsystemField, 8,
                     Pack<uint64_t>(subsystem - old_size + preamble.size() + bytes + padding.size(),
                                    big_endian));
    }
  }
  return WriteFile(path, {header, before, preamble, AsText(samples, bytes), padding, after});
}

}  // namespace

const MatVersion kMat5 = {List, ReadVariable, WriteVariable};

}  // namespace hdfilter::formats
