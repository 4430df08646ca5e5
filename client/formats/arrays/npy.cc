// NumPy's .npy, versions 1 to 3: a magic string, a Python dictionary and the raw samples.

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/samples.h"
#include "client/formats/format.h"

namespace hdfilter::formats {
namespace {

constexpr std::string_view kMagic = "\x93NUMPY";
constexpr size_t kMaxAxes = 32;

// The text after `key` in a dictionary without spaces, up to the next `end`.
absl::StatusOr<std::string> ValueOf(const std::string& dictionary, const std::string& key,
                                    const char* end) {
  const size_t found = dictionary.find("'" + key + "':");
  if (found == std::string::npos) return Damaged("its header has no " + key);
  const size_t start = found + key.size() + 3;
  const size_t stop = dictionary.find_first_of(end, start);
  if (stop == std::string::npos) return Damaged("its header ends within " + key);
  return dictionary.substr(start, stop - start);
}

absl::StatusOr<StoredType> ParseType(const std::string& text) {
  // Such as '<f4', with the quotes.
  if (text.size() != 5 || !absl::ascii_isdigit(text[3]) ||
      std::string_view("<>|=").find(text[1]) == std::string_view::npos) {
    return Invalid("its samples are not plain real numbers: convert them with astype('float32')");
  }
  return StoredType{text[2] == 'b' ? 'u' : text[2], static_cast<size_t>(text[3] - '0'),
                    text[1] == '>'};
}

absl::StatusOr<Dims> ParseShape(const std::string& text) {
  Dims dims;
  for (const absl::string_view piece :
       absl::StrSplit(absl::StripPrefix(text, "("), ',', absl::SkipEmpty())) {
    // Python 2 wrote 3L.
    if (!absl::SimpleAtoi(absl::StripSuffix(piece, "L"), &dims.emplace_back()) ||
        dims.size() > kMaxAxes) {
      return Damaged("its header has a malformed shape");
    }
  }
  return dims;
}

bool Recognize(const Source& source) { return source.bytes.starts_with(kMagic); }

absl::StatusOr<Array> ReadNpy(const Source& source, const ReadOptions& options) {
  const std::string_view bytes = source.bytes;
  if (bytes.size() < 12 || !Recognize(source)) return Damaged("it has no .npy header");
  const int version = static_cast<uint8_t>(bytes[6]);
  if (version < 1 || version > 3) return Invalid("it has the unknown .npy version ", version);
  const size_t start = version == 1 ? 10 : 12;
  const size_t length = version == 1 ? Load<uint16_t>(bytes, 8) : Load<uint32_t>(bytes, 8);
  if (length > bytes.size() - start) return Damaged("it ends within its header");

  std::string dictionary;
  for (const char c : bytes.substr(start, length)) {
    if (!absl::ascii_isspace(c)) dictionary += c == '"' ? '\'' : c;
  }
  ASSIGN_OR_RETURN(const std::string descr, ValueOf(dictionary, "descr", ",}"));
  ASSIGN_OR_RETURN(const std::string fortran, ValueOf(dictionary, "fortran_order", ",}"));
  ASSIGN_OR_RETURN(const std::string shape, ValueOf(dictionary, "shape", ")"));
  if (fortran != "True" && fortran != "False") return Damaged("its fortran_order is malformed");
  ASSIGN_OR_RETURN(const StoredType type, ParseType(descr));
  ASSIGN_OR_RETURN(const Dims dims, ParseShape(shape));
  return DecodeArray(bytes.substr(start + length), type, dims,
                     fortran == "True" ? Order::kColumnMajor : Order::kRowMajor, options);
}

std::string Header(DataType type, const Dims& dims) {
  std::string dictionary = absl::StrCat(
      "{'descr': '", SizeOf(type) == 1 ? "|" : "<", std::string(1, Stored(type).kind), SizeOf(type),
      "', 'fortran_order': False, 'shape': (", absl::StrJoin(dims, ", "), ",), }");
  // The samples start at a multiple of 64 bytes.
  dictionary.append(63 - (10 + dictionary.size()) % 64, ' ').push_back('\n');
  const auto length = static_cast<uint16_t>(dictionary.size());
  return std::string(kMagic).append({1, 0}).append(AsText(&length, 2)).append(dictionary);
}

absl::Status WriteNpy(const Output& output) {
  const TensorView& tensor = output.tensor;
  const Layout layout = LayoutFor(tensor.info, output.metadata);
  const Dims strides = Strides(layout.dims, Order::kRowMajor);
  Buffer reordered;
  if (strides != ArrangedStrides(layout)) {
    ASSIGN_OR_RETURN(reordered, Unarrange(tensor, layout, strides));
  }
  return WriteFile(output.path, {Header(tensor.info.type, layout.dims),
                                 AsText(reordered ? reordered.get() : tensor.bytes.data(),
                                        tensor.bytes.size())});
}

}  // namespace

const Format& NpyFormat() {
  static const Format format{"NumPy",   {".npy"}, {.min_axes = 1, .max_axes = 3},
                             Recognize, ReadNpy,  WriteNpy};
  return format;
}

}  // namespace hdfilter::formats
