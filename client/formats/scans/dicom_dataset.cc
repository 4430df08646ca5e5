#include "client/formats/scans/dicom_dataset.h"

#include <dcmtk/dcmdata/dcdict.h>
#include <dcmtk/dcmdata/dcistrmf.h>

#include <algorithm>
#include <cmath>
#include <mutex>

#include "absl/strings/ascii.h"
#include "absl/strings/str_replace.h"
#include "client/formats/common/text.h"
#include "client/formats/scans/dicom_file.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kPreambleSize = 128;

// Whether the attribute at `at` states its type, as two capitals after its tag.
bool IsTyped(std::string_view bytes, size_t at) {
  const std::string_view type = Slice(bytes, at + 4, 2);
  return type.size() == 2 && std::ranges::all_of(type, absl::ascii_isupper);
}

// The value of the little-endian attribute at `at`, which is moved past it.
std::string_view NextValue(std::string_view bytes, size_t& at) {
  const std::string_view type = Slice(bytes, at + 4, 2);
  const bool typed = IsTyped(bytes, at),
             wide = typed && (type == "OB" || type == "UN" || type == "UR");
  const size_t start = at + (wide ? 12 : 8);
  const size_t size =
      typed && !wide ? Load<uint16_t>(bytes, start - 2) : Load<uint32_t>(bytes, start - 4);
  at = start + size;
  return Slice(bytes, start, size);
}

struct Meta {
  std::string syntax;
  // Where the dataset starts.
  size_t end = 0;
};

// DCMTK needs the length of this group, which some files lack or have wrong.
Meta ReadMeta(std::string_view bytes) {
  Meta meta;
  if (bytes.starts_with("DICM")) meta.end = 4;
  if (Slice(bytes, kPreambleSize, 4) == "DICM") meta.end = kPreambleSize + 4;
  while (Load<uint16_t>(bytes, meta.end) == 2) {
    const bool syntax = Load<uint16_t>(bytes, meta.end + 2) == 0x10;
    const std::string_view value = NextValue(bytes, meta.end);
    if (syntax) meta.syntax = std::string(absl::StripAsciiWhitespace(UpToZero(value)));
  }
  return meta;
}

// Some files say that their attributes state their types, and they do not, or the other way round.
E_TransferSyntax EncodingOf(std::string_view bytes, const Meta& meta) {
  if (meta.syntax.empty()) return EXS_Unknown;
  const DcmXfer stated(meta.syntax.c_str());
  if (stated.isBigEndian() || stated.getStreamCompression() != ESC_none) return stated.getXfer();
  return IsTyped(bytes, meta.end) ? EXS_LittleEndianExplicit : EXS_LittleEndianImplicit;
}

OFCondition Parse(const Path& path, size_t start, E_TransferSyntax encoding, DcmDataset& dataset) {
  DcmInputFileStream stream(path.c_str());
  stream.skip(static_cast<offile_off_t>(start));
  dataset.clear();
  dataset.transferInit();
  const OFCondition result = dataset.read(stream, encoding);
  dataset.transferEnd();
  return result;
}

}  // namespace

bool IsDicom(std::string_view bytes) {
  if (Slice(bytes, kPreambleSize, 4) == "DICM") return true;
  // Other files start with their first attribute, which is of group 2 or 8 and is short, and have
  // one of DICOM's UIDs early on.
  const size_t start = bytes.starts_with("DICM") ? 4 : 0;
  const auto tag = [&](size_t at) {
    return std::pair(Load<uint16_t>(bytes, at), Load<uint16_t>(bytes, at + 2));
  };
  const auto [group, element] = tag(start);
  const bool has_uid = bytes.substr(0, 4096).find("1.2.840.10008") != std::string_view::npos;
  if (Load<uint16_t>(bytes, start, /*big_endian=*/true) == 8)
    return IsTyped(bytes, start) && has_uid;
  if ((group != 8 && group != 2) || element > 0x16) return false;
  size_t next = start;
  const size_t size = NextValue(bytes, next).size();
  return size > 0 && size <= 256 && size % 2 == 0 && tag(next) > tag(start) &&
         tag(next).first <= DCM_Rows.getGroup() && has_uid;
}

absl::StatusOr<std::string> LoadDataset(const Path& path, DcmDataset& dataset) {
  static std::once_flag once;
  std::call_once(once, [] {
    OFLog::configure(OFLogger::OFF_LOG_LEVEL);
    // Files that went through a system which did not know their tags have them as UN.
    dcmEnableUnknownVRConversion.set(OFTrue);
  });
  if (!dcmDataDict.isDictionaryLoaded())
    return absl::InternalError("DCMTK's dictionary of tags is not installed");
  ASSIGN_OR_RETURN(const Source source, OpenSource(path));
  const Meta meta = ReadMeta(source.bytes);
  if (meta.end >= source.bytes.size()) return Damaged("it ends before its attributes");
  const E_TransferSyntax encoding = EncodingOf(source.bytes, meta);
  const OFCondition result = Parse(path, meta.end, encoding, dataset);
  if (result.bad()) {
    // Whatever follows whole pixels, such as padding, does no harm.
    dcmStopParsingAfterElement.set(DCM_PixelData);
    const OFCondition shorter = Parse(path, meta.end, encoding, dataset);
    dcmStopParsingAfterElement.set(DCM_UndefinedTagKey);
    if (shorter.bad()) return Damaged(result.text());
  }
  dataset.findAndDeleteElement(DCM_IconImageSequence);
  return meta.syntax;
}

std::string Text(DcmItem& item, const DcmTagKey& key, bool anywhere) {
  OFString text;
  item.findAndGetOFStringArray(key, text, anywhere);
  return text.c_str();
}

std::vector<double> Numbers(DcmItem& item, const DcmTagKey& key, bool anywhere) {
  std::vector<double> numbers =
      ParseNumbers(absl::StrReplaceAll(Text(item, key, anywhere), {{"\\", " "}, {",", "."}}));
  return std::ranges::all_of(numbers, [](double n) { return std::abs(n) < 1e30; })
             ? numbers
             : std::vector<double>();
}

double Number(DcmItem& item, const DcmTagKey& key, double fallback) {
  const std::vector<double> numbers = Numbers(item, key);
  return numbers.empty() ? fallback : numbers.front();
}

int64_t Whole(DcmItem& item, const DcmTagKey& key, int64_t fallback) {
  return static_cast<int64_t>(
      std::clamp<double>(Number(item, key, static_cast<double>(fallback)), INT32_MIN, INT32_MAX));
}

absl::StatusOr<PixelType> PixelTypeOf(DcmItem& dataset) {
  const DcmTagKey key =
      dataset.tagExists(DCM_PixelData)
          ? DCM_PixelData
          : (dataset.tagExists(DCM_FloatPixelData) ? DCM_FloatPixelData : DCM_DoubleFloatPixelData);
  const int64_t bits = Whole(dataset, DCM_BitsAllocated, 0);
  const char kind = key != DCM_PixelData
                        ? 'f'
                        : (Whole(dataset, DCM_PixelRepresentation, 0) == 1 && bits > 1 ? 'i' : 'u');
  if (kind == 'f' ? bits != (key == DCM_FloatPixelData ? 32 : 64)
                  : bits != 1 && bits != 8 && bits != 16 && bits != 32)
    return Invalid("its samples have ", bits, " bits: convert it with gdcmconv --raw");
  const int64_t stored_bits = Whole(dataset, DCM_BitsStored, bits);
  PixelType pixels{key,
                   bits,
                   stored_bits >= 1 && stored_bits < bits ? stored_bits : bits,
                   {kind, static_cast<size_t>(bits + 7) / 8}};
  if (const std::vector<double> padding = Numbers(dataset, DCM_PixelPaddingValue);
      padding.size() == 1) {
    // The value is often stored with the wrong sign.
    pixels.padding = padding[0] + (kind == 'i' && padding[0] > INT16_MAX
                                       ? -65536
                                       : (kind == 'u' && padding[0] < 0 ? 65536 : 0));
  }
  return pixels;
}

}  // namespace hdfilter::formats
