#include "client/formats/scans/dicom_file.h"

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcdatset.h>
#include <dcmtk/dcmdata/dcdeftag.h>
#include <dcmtk/dcmdata/dcdict.h>
#include <dcmtk/dcmdata/dcfilefo.h>
#include <dcmtk/dcmdata/dcpixel.h>
#include <dcmtk/dcmdata/dcpixseq.h>
#include <dcmtk/dcmdata/dcpxitem.h>
#include <dcmtk/dcmdata/dcrledrg.h>
#include <dcmtk/dcmjpeg/djdecode.h>
#include <dcmtk/dcmjpls/djdecode.h>

#include <algorithm>
#include <cmath>
#include <mutex>

#include "absl/strings/match.h"
#include "absl/strings/str_replace.h"
#include "client/formats/common/parts.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/text.h"
#include "client/formats/pictures/jpeg2000.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

absl::Status LoadFile(const Path& path, DcmFileFormat& file) {
  static std::once_flag once;
  std::call_once(once, [] {
    OFLog::configure(OFLogger::OFF_LOG_LEVEL);
    // Files that went through a system which did not know their tags have them as UN.
    dcmEnableUnknownVRConversion.set(OFTrue);
    DJDecoderRegistration::registerCodecs();
    DJLSDecoderRegistration::registerCodecs();
    DcmRLEDecoderRegistration::registerCodecs();
  });
  if (!dcmDataDict.isDictionaryLoaded())
    return absl::InternalError("DCMTK's dictionary of tags is not installed");
  // Long values are read only when they are used.
  const OFCondition result = file.loadFile(path.c_str());
  return result.good() ? absl::OkStatus() : Damaged(result.text());
}

std::string Text(DcmItem& item, const DcmTagKey& key, bool anywhere = false) {
  OFString text;
  item.findAndGetOFStringArray(key, text, anywhere);
  return text.c_str();
}

std::vector<double> Numbers(DcmItem& item, const DcmTagKey& key, bool anywhere = false) {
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

// Looks a frame's attributes up. An enhanced file has them in groups: the frame's own, or shared.
class FrameAttributes {
 public:
  FrameAttributes(DcmItem& dataset, DcmItem* own) : dataset_(dataset), groups_{own, nullptr} {
    dataset.findAndGetSequenceItem(DCM_SharedFunctionalGroupsSequence, groups_[1]);
  }

  // Empty unless there are `count` of them.
  std::vector<double> Get(const DcmTagKey& key, size_t count) const {
    for (DcmItem* group : {groups_[0], groups_[1], &dataset_}) {
      if (group == nullptr) continue;
      if (std::vector<double> found = Numbers(*group, key, group != &dataset_);
          found.size() == count)
        return found;
    }
    return {};
  }

  double One(const DcmTagKey& key, double fallback) const {
    const std::vector<double> found = Get(key, 1);
    return found.empty() ? fallback : found.front();
  }

 private:
  DcmItem& dataset_;
  std::array<DcmItem*, 2> groups_;
};

absl::Status ReadFrames(DcmItem& dataset, int64_t count, DicomHeader& header) {
  DcmSequenceOfItems* groups = nullptr;
  dataset.findAndGetSequence(DCM_PerFrameFunctionalGroupsSequence, groups);
  DcmObject* own = nullptr;
  for (int64_t i = 0; i < count; ++i) {
    own = groups != nullptr && groups->card() == count ? groups->nextInContainer(own) : nullptr;
    if (i > 0 && own == nullptr) {
      header.frames.push_back(
          {.slope = header.frames[0].slope, .intercept = header.frames[0].intercept});
      continue;
    }
    const FrameAttributes attributes(dataset, static_cast<DcmItem*>(own));
    DicomFrame frame{
        .slope = attributes.One(DCM_RescaleSlope, attributes.One(DCM_DoseGridScaling, 1)),
        .intercept = attributes.One(DCM_RescaleIntercept, 0)};
    if (frame.slope == 0) frame.slope = 1;
    if (const std::vector<double> at = attributes.Get(DCM_ImagePositionPatient, 3); !at.empty())
      frame.position = {at[0], at[1], at[2]};
    header.frames.push_back(frame);
    const std::vector<double> orientation = attributes.Get(DCM_ImageOrientationPatient, 6);
    if (i > 0 && !std::ranges::equal(orientation, header.orientation,
                                     [](double a, double b) { return std::abs(a - b) < 0.01; })) {
      return Invalid(
          "its frames face different ways, so they are no volume: split it with dcm2niix");
    }
    if (i > 0) continue;
    header.orientation = orientation;
    header.spacing = attributes.Get(DCM_PixelSpacing, 2);
    if (header.spacing.empty()) header.spacing = attributes.Get(DCM_ImagerPixelSpacing, 2);
    header.slice_spacing =
        std::abs(attributes.One(DCM_SpacingBetweenSlices, attributes.One(DCM_SliceThickness, 0)));
  }
  // A dose grid gives the distance of each frame from the first.
  if (const std::vector<double> offsets = Numbers(dataset, DCM_GridFrameOffsetVector);
      std::ssize(offsets) == count && header.frames[0].position && !header.orientation.empty()) {
    const Vector3 first = *header.frames[0].position, normal = SliceNormal(header.orientation);
    for (int64_t i = 0; i < count; ++i) {
      const double d = offsets[i] - offsets[0];
      header.frames[i].position = {first[0] + d * normal[0], first[1] + d * normal[1],
                                   first[2] + d * normal[2]};
    }
  }
  return absl::OkStatus();
}

// DCMTK has no decoder for it. A frame may take several fragments, and the first item is an index.
absl::Status ReadJpeg2000Frames(DcmDataset& dataset, const ReadOptions& options, Array& array) {
  DcmElement* element = nullptr;
  DcmPixelSequence* fragments = nullptr;
  dataset.findAndGetElement(DCM_PixelData, element);
  if (auto* pixels = dynamic_cast<DcmPixelData*>(element))
    pixels->getEncapsulatedRepresentation(dataset.getOriginalXfer(), nullptr, fragments);
  std::vector<std::string> frames;
  for (unsigned long i = 1; fragments != nullptr && i < fragments->card(); ++i) {
    DcmPixelItem* item = nullptr;
    Uint8* bytes = nullptr;
    if (fragments->getItem(item, i).bad() || item->getUint8Array(bytes).bad() || bytes == nullptr)
      continue;
    const std::string_view fragment = AsText(bytes, item->getLength());
    if (frames.empty() || IsJpeg2000(fragment)) frames.emplace_back();
    frames.back() += fragment;
  }
  const Dims& dims = array.layout().dims;
  if (std::ssize(frames) != dims[0])
    return Damaged(absl::StrCat("it holds ", frames.size(), " of its ", dims[0], " frames"));
  const size_t size = SizeOf(array.image.info.type);
  std::byte* to = array.image.samples.get();
  for (const std::string& frame : frames) {
    ASSIGN_OR_RETURN(Array decoded, DecodeJpeg2000(frame, options));
    if (Product(decoded.layout().dims) != array.strides[0] || decoded.layout().dims[0] != dims[1])
      return Damaged("a frame is not of the size that the header gives");
    // The header decides whether the bits are signed, so they pass unchanged.
    for (const double value : ToNumbers(decoded)) {
      const auto bits = static_cast<int64_t>(value);
      std::memcpy(std::exchange(to, to + size), &bits, size);
    }
  }
  return absl::OkStatus();
}

absl::Status ReadPlainFrames(DcmDataset& dataset, const DcmTagKey& key, int64_t bits,
                             Array& array) {
  const DcmXfer syntax(dataset.getOriginalXfer());
  if (syntax.isEncapsulated()) {
    if (const OFCondition result = dataset.chooseRepresentation(EXS_LittleEndianExplicit, nullptr);
        result.bad()) {
      return Invalid("its pixels (", syntax.getXferName(), ") cannot be decoded: ", result.text(),
                     ": try converting it with gdcmconv --raw");
    }
  }
  const Dims& dims = array.layout().dims;
  const size_t size = SizeOf(array.image.info.type), count = Product(dims);
  // Two pixels share their chroma, as Y Y Cb Cr.
  const bool paired = Text(dataset, DCM_PhotometricInterpretation).ends_with("_422") &&
                      !syntax.isEncapsulated() && dims[3] == 3;
  const size_t needed =
      bits == 1 ? (count + 7) / 8 : (paired ? (count / 3 + 1) / 2 * 4 : count) * size;
  DcmElement* element = nullptr;
  if (dataset.findAndGetElement(key, element).bad() || element->getLengthField() < needed)
    return Damaged(absl::StrCat("it holds fewer than its ", ToString(dims), " samples"));
  if (element->getLengthField() >= needed + array.strides[0] * size && array.strides[0] > 1)
    array.image.warnings.emplace_back(
        "it holds more frames than its header says, and those are not read");
  ASSIGN_OR_RETURN(const Buffer stored, Allocate(needed));
  if (const OFCondition result =
          element->getPartialValue(stored.get(), 0, needed, nullptr, EBO_LittleEndian);
      result.bad())
    return Damaged(result.text());
  // The library swapped words of two bytes, which leaves their order within longer samples.
  for (size_t at = 0; syntax.isBigEndian() && key == DCM_PixelData && size == 4 && at < needed;
       at += 4)
    std::rotate(&stored[at], &stored[at + 2], stored.get() + at + 4);
  std::byte* to = array.image.samples.get();
  if (bits == 1) {
    for (size_t i = 0; i < count; ++i) to[i] = stored[i / 8] >> (i % 8) & std::byte{1};
  } else if (paired) {
    for (size_t i = 0; i < count; ++i)
      std::memcpy(to + i * size, &stored[(i / 6 * 4 + (i % 3 == 0 ? i / 3 % 2 : 1 + i % 3)) * size],
                  size);
  } else {
    const bool planar = Whole(dataset, DCM_PlanarConfiguration, 0) == 1;
    CopyStrided(dims, size, stored.get(),
                planar ? Dims{array.strides[0], dims[2], 1, dims[1] * dims[2]} : array.strides, to,
                array.strides);
  }
  return absl::OkStatus();
}

// The bits above those that are stored may hold anything, such as an overlay.
void KeepStoredBits(int64_t bits, Array& array) {
  VisitType(array.image.info.type, [&]<class T>(T) {
    if constexpr (std::is_integral_v<T>) {
      if (bits < 1 || bits >= 8 * static_cast<int64_t>(sizeof(T))) return;
      const int spare = 8 * sizeof(T) - bits;
      for (T& sample : std::span(reinterpret_cast<T*>(array.image.samples.get()),
                                 Product(array.layout().dims))) {
        sample = static_cast<T>(static_cast<T>(static_cast<uint64_t>(sample) << spare) >> spare);
      }
    }
  });
}

absl::Status ExpandPalette(DcmDataset& dataset, const ReadOptions& options, Array& array) {
  const std::vector<double> descriptor = Numbers(dataset, DCM_RedPaletteColorLookupTableDescriptor);
  if (descriptor.size() != 3) return Damaged("its palette has no descriptor");
  const auto entries =
      static_cast<size_t>(descriptor[0] >= 1 && descriptor[0] < 65536 ? descriptor[0] : 65536);
  Dims dims = array.layout().dims;
  dims[3] = 3;
  ASSIGN_OR_RETURN(Array colours, NewArray(descriptor[2] > 8 ? DataType::kUint16 : DataType::kUint8,
                                           dims, Order::kRowMajor, options));
  const std::array keys = {DCM_RedPaletteColorLookupTableData, DCM_GreenPaletteColorLookupTableData,
                           DCM_BluePaletteColorLookupTableData};
  for (int c = 0; c < 3; ++c) {
    const Uint16* words = nullptr;
    unsigned long count = 0;
    dataset.findAndGetUint16Array(keys[c], words, &count);
    if (words == nullptr || 2 * count < entries)
      return Invalid("its palette is segmented or damaged: convert it with gdcmconv --apply-lut");
    // Entries of 8 bits may be packed two to a word.
    const std::string_view table = AsText(words, 2 * count);
    const bool high =
        descriptor[2] <= 8 && count >= entries && *std::max_element(words, words + entries) > 255;
    for (int64_t i = 0, pixels = Product(dims) / 3; i < pixels; ++i) {
      const auto index = static_cast<size_t>(std::clamp<double>(
          SampleAt(array.image.samples.get(), array.image.info.type, i) - descriptor[1], 0,
          entries - 1));
      SetSample(
          colours.image.samples.get(), colours.image.info.type, 3 * i + c,
          count >= entries ? words[index] >> (high ? 8 : 0) : static_cast<uint8_t>(table[index]));
    }
  }
  colours.image.warnings = {"its palette is expanded to colours"};
  array = std::move(colours);
  return absl::OkStatus();
}

void NoteAttributes(DcmDataset& dataset, Image& image) {
  const auto warn = [&](bool condition, const char* warning) {
    if (condition) image.warnings.emplace_back(warning);
  };
  warn(dataset.tagExists(DCM_ModalityLUTSequence),
       "its modality lookup table is not applied, so the values are the stored ones");
  warn(absl::StrContains(Text(dataset, DCM_ImageType), "MOSAIC"),
       "it is a mosaic of slices, which is read as one picture: convert it with dcm2niix to get "
       "the volume");
  warn(dataset.tagExists(DCM_TotalPixelMatrixColumns),
       "its frames are the tiles of one slide, and are read as a stack");
  warn(dataset.tagExists(DCM_PixelPaddingRangeLimit),
       "only the first value of its range of padding counts as missing");
  NoteDropped("other DICOM attributes", image.metadata);
  if (dataset.tagExists(DCM_OverlayRows)) NoteDropped("overlays", image.metadata);
}

}  // namespace

bool IsDicom(std::string_view bytes) {
  if (Slice(bytes, 128, 4) == "DICM") return true;
  // Old files start with their first attribute, which is of group 8, and has a type or a short
  // length.
  const std::string_view type = Slice(bytes, 4, 2);
  const auto group = Load<uint16_t>(bytes, 0), element = Load<uint16_t>(bytes, 2);
  if ((group != 8 && group != 2) || element > 0x16) return false;
  const bool typed = type == "UL" || type == "CS" || type == "UI" || type == "DA";
  const size_t length = typed ? Load<uint16_t>(bytes, 6) : Load<uint32_t>(bytes, 4);
  return length > 0 && length <= 256 && length % 2 == 0 &&
         Load<uint16_t>(bytes, 8 + length) == group &&
         Load<uint16_t>(bytes, 10 + length) > element &&
         bytes.substr(0, 4096).find("1.2.840.10008") != std::string_view::npos;
}

Vector3 SliceNormal(const std::vector<double>& orientation) {
  const std::vector<double>& o = orientation;
  return {o[1] * o[5] - o[2] * o[4], o[2] * o[3] - o[0] * o[5], o[0] * o[4] - o[1] * o[3]};
}

absl::StatusOr<DicomHeader> ReadDicomHeader(const Path& path, const ReadOptions& options) {
  DcmFileFormat file;
  RETURN_IF_ERROR(LoadFile(path, file));
  DcmDataset& dataset = *file.getDataset();
  DicomHeader header{path, Text(dataset, DCM_SeriesInstanceUID), Text(dataset, DCM_SeriesNumber),
                     Text(dataset, DCM_SOPInstanceUID), Number(dataset, DCM_InstanceNumber, 0)};
  if (!dataset.tagExists(DCM_PixelData) && !dataset.tagExists(DCM_FloatPixelData) &&
      !dataset.tagExists(DCM_DoubleFloatPixelData)) {
    return dataset.tagExists(DCM_BitsAllocated)
               ? absl::StatusOr<DicomHeader>(Damaged("it ends before its pixels"))
               : header;
  }
  header.shape = {Whole(dataset, DCM_Rows, 0), Whole(dataset, DCM_Columns, 0)};
  const Dims dims = {std::max<int64_t>(1, Whole(dataset, DCM_NumberOfFrames, 1)), header.shape[0],
                     header.shape[1], Whole(dataset, DCM_SamplesPerPixel, 1)};
  const size_t size = std::clamp<int64_t>(Whole(dataset, DCM_BitsAllocated, 8) / 8, 1, 8);
  RETURN_IF_ERROR(CheckSize(dims, size, options));
  std::error_code error;
  const auto file_size = static_cast<double>(std::filesystem::file_size(path, error));
  RETURN_IF_ERROR(CheckPacking(Count(dims) * static_cast<double>(size), file_size, options));
  if (static_cast<double>(dims[0]) > file_size)
    return Damaged("it claims more frames than it has bytes");
  header.frame_seconds = Number(dataset, DCM_FrameTime, 0) / 1000;
  RETURN_IF_ERROR(ReadFrames(dataset, dims[0], header));
  return header;
}

absl::StatusOr<Array> ReadDicomPixels(const DicomHeader& header, const ReadOptions& options) {
  DcmFileFormat file;
  RETURN_IF_ERROR(LoadFile(header.path, file));
  DcmDataset& dataset = *file.getDataset();
  const DcmTagKey key =
      dataset.tagExists(DCM_PixelData)
          ? DCM_PixelData
          : (dataset.tagExists(DCM_FloatPixelData) ? DCM_FloatPixelData : DCM_DoubleFloatPixelData);
  const int64_t bits = Whole(dataset, DCM_BitsAllocated, 0),
                stored_bits = Whole(dataset, DCM_BitsStored, bits);
  const char kind = key != DCM_PixelData
                        ? 'f'
                        : (Whole(dataset, DCM_PixelRepresentation, 0) == 1 && bits > 1 ? 'i' : 'u');
  if (bits != 1 && bits != 8 && bits != 16 && bits != 32 && (bits != 64 || kind != 'f'))
    return Invalid("its samples have ", bits, " bits: convert it with gdcmconv --raw");
  const Dims dims = {std::ssize(header.frames), header.shape[0], header.shape[1],
                     Whole(dataset, DCM_SamplesPerPixel, 1)};
  ASSIGN_OR_RETURN(Array array, NewStoredArray({kind, static_cast<size_t>(bits + 7) / 8}, dims,
                                               Order::kRowMajor, options));
  const E_TransferSyntax syntax = dataset.getOriginalXfer();
  RETURN_IF_ERROR(syntax == EXS_JPEG2000LosslessOnly || syntax == EXS_JPEG2000
                      ? ReadJpeg2000Frames(dataset, options, array)
                      : ReadPlainFrames(dataset, key, bits, array));
  KeepStoredBits(stored_bits, array);

  // Decoders update this when they convert the colours.
  const std::string colours = Text(dataset, DCM_PhotometricInterpretation);
  const double top = std::min(std::exp2(stored_bits) - 1, FullScale(array.image.info.type));
  if (colours == "PALETTE COLOR" && dims[3] == 1 && kind != 'f')
    RETURN_IF_ERROR(ExpandPalette(dataset, options, array));
  if (colours.starts_with("YBR_FULL") && dims[3] == 3 && top > 0) YccToRgb(top, 3, array);
  Image& image = array.image;
  image.metadata.rgb = array.layout().dims[3] == 3;
  if (colours == "MONOCHROME1" && kind == 'u' && top > 0) {
    image.metadata.levels = {image.info.type, top, 0};
  } else if (colours == "MONOCHROME1") {
    NoteDropped("mark that low values are white", image.metadata);
  } else if (dims[3] > 1 && colours != "RGB" && !colours.starts_with("YBR_FULL") &&
             !colours.ends_with("CT")) {
    image.warnings.push_back("its colours, " + colours + ", are not converted to RGB");
  }
  if (const std::vector<double> padding = Numbers(dataset, DCM_PixelPaddingValue);
      padding.size() == 1 && !image.metadata.rgb) {
    // The value is often stored with the wrong sign.
    image.info.nodata = padding[0] + (kind == 'i' && padding[0] > INT16_MAX
                                          ? -65536
                                          : (kind == 'u' && padding[0] < 0 ? 65536 : 0));
  }
  NoteAttributes(dataset, image);
  return array;
}

}  // namespace hdfilter::formats
