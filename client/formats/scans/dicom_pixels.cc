// The pixels of one DICOM file.

#include <dcmtk/config/osconfig.h>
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
#include "client/formats/common/parts.h"
#include "client/formats/pictures/jpeg2000.h"
#include "client/formats/scans/dicom_dataset.h"
#include "client/formats/scans/dicom_file.h"
#include "client/formats/scans/dicom_mosaic.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

// Null unless the pixels are compressed.
DcmPixelSequence* FragmentsOf(DcmDataset& dataset) {
  DcmElement* element = nullptr;
  dataset.findAndGetElement(DCM_PixelData, element);
  auto* pixels = dynamic_cast<DcmPixelData*>(element);
  if (pixels == nullptr) return nullptr;
  E_TransferSyntax syntax = EXS_Unknown;
  const DcmRepresentationParameter* parameter = nullptr;
  DcmPixelSequence* fragments = nullptr;
  pixels->getOriginalRepresentationKey(syntax, parameter);
  pixels->getEncapsulatedRepresentation(syntax, parameter, fragments);
  return fragments;
}

// The last number of a transfer syntax in 1.2.840.10008.1.2.4, which has most codecs, or else 0.
int CodecOf(const std::string& syntax) {
  constexpr std::string_view kPrefix = "1.2.840.10008.1.2.4.";
  return syntax.starts_with(kPrefix)
             ? static_cast<int>(std::strtol(syntax.c_str() + kPrefix.size(), nullptr, 10))
             : 0;
}

// Those from 201 on are High-Throughput JPEG 2000.
bool IsJpeg2000Codec(int codec) {
  return (codec >= 90 && codec <= 93) || (codec >= 201 && codec <= 203);
}

absl::Status Decompress(const std::string& syntax, const DcmPixelSequence& fragments,
                        DcmDataset& dataset) {
  static std::once_flag once;
  std::call_once(once, [] {
    DJDecoderRegistration::registerCodecs();
    DJLSDecoderRegistration::registerCodecs();
    DcmRLEDecoderRegistration::registerCodecs();
  });
  const DcmXfer known(syntax.c_str());
  const int codec = CodecOf(syntax);
  const std::string name = codec >= 100 && codec <= 108   ? "video"
                           : codec >= 110 && codec <= 112 ? "JPEG XL"
                           : known.isEncapsulated()       ? known.getXferName()
                                                    : ListParts("the transfer syntax", {syntax});
  OFCondition result = EC_CannotChangeRepresentation;
  if (known.isEncapsulated()) {
    auto pixels = std::make_unique<DcmPixelData>(DCM_PixelData);
    pixels->putOriginalRepresentation(known.getXfer(), nullptr, new DcmPixelSequence(fragments));
    dataset.insert(pixels.release(), /*replaceOld=*/OFTrue);
    result = dataset.chooseRepresentation(EXS_LittleEndianExplicit, nullptr);
  }
  if (result.good()) return absl::OkStatus();
  return Invalid(
      "its pixels (", name, ") cannot be decoded: ",
      result == EC_CannotChangeRepresentation ? "that compression is not supported" : result.text(),
      ": try converting it with gdcmconv --raw");
}

// DCMTK has no decoder for it. A frame may take several fragments, and the first item is an index.
absl::Status ReadJpeg2000Frames(DcmPixelSequence& fragments, const ReadOptions& options,
                                Array& array) {
  std::vector<std::string> frames;
  for (unsigned long i = 1; i < fragments.card(); ++i) {
    DcmPixelItem* item = nullptr;
    Uint8* bytes = nullptr;
    if (fragments.getItem(item, i).bad() || item->getUint8Array(bytes).bad() || bytes == nullptr)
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

absl::Status ReadPlainFrames(DcmDataset& dataset, const PixelType& pixels, bool decompressed,
                             Array& array) {
  const DcmTagKey& key = pixels.key;
  const int64_t bits = pixels.bits;
  const bool big_endian = DcmXfer(dataset.getOriginalXfer()).isBigEndian();
  const Dims& dims = array.layout().dims;
  const size_t size = SizeOf(array.image.info.type), count = Product(dims);
  // Two pixels share their chroma, as Y Y Cb Cr.
  const bool paired = Text(dataset, DCM_PhotometricInterpretation).ends_with("_422") &&
                      !decompressed && dims[3] == 3;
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
  for (size_t at = 0; big_endian && key == DCM_PixelData && size == 4 && at < needed; at += 4)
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

// A segmented table lists entries, or the ends of ramps. Empty if it has any other kind of segment.
std::vector<Uint16> ExpandSegments(std::span<const Uint16> words, size_t entries) {
  std::vector<Uint16> table;
  while (words.size() >= 3 && table.size() < entries) {
    const size_t length = words[1];
    if (words[0] == 0 && length <= words.size() - 2) {
      table.insert(table.end(), words.begin() + 2, words.begin() + 2 + length);
      words = words.subspan(2 + length);
    } else if (words[0] == 1 && !table.empty()) {
      const double start = table.back();
      for (size_t i = 1; i <= length; ++i)
        table.push_back(std::lround(
            std::lerp(start, words[2], static_cast<double>(i) / static_cast<double>(length))));
      words = words.subspan(3);
    } else {
      return {};
    }
  }
  return table;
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
  const std::array segmented_keys = {DCM_SegmentedRedPaletteColorLookupTableData,
                                     DCM_SegmentedGreenPaletteColorLookupTableData,
                                     DCM_SegmentedBluePaletteColorLookupTableData};
  for (int c = 0; c < 3; ++c) {
    const Uint16* words = nullptr;
    unsigned long count = 0;
    dataset.findAndGetUint16Array(keys[c], words, &count);
    std::vector<Uint16> expanded;
    if (words == nullptr) {
      dataset.findAndGetUint16Array(segmented_keys[c], words, &count);
      if (words != nullptr && descriptor[2] > 8) expanded = ExpandSegments({words, count}, entries);
      if (expanded.size() < entries)
        return Invalid(
            "its palette is absent, or segmented in a way that is not supported: convert it with "
            "gdcmconv --apply-lut");
      words = expanded.data();
      count = entries;
    }
    if (2 * count < entries) return Damaged("its palette is too short");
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

void NoteAttributes(DcmDataset& dataset, const DicomHeader& header, Image& image) {
  const auto warn = [&](bool condition, const char* warning) {
    if (condition) image.warnings.emplace_back(warning);
  };
  warn(dataset.tagExists(DCM_ModalityLUTSequence),
       "its modality lookup table is not applied, so the values are the stored ones");
  warn(absl::StrContains(Text(dataset, DCM_ImageType), "MOSAIC") && !header.mosaic,
       "it is a mosaic that does not say how many slices it has, so it is read as one picture");
  warn(dataset.tagExists(DCM_TotalPixelMatrixColumns),
       "its frames are the tiles of one slide, and are read as a stack");
  warn(dataset.tagExists(DCM_PixelPaddingRangeLimit),
       "only the first value of its range of padding counts as missing");
  NoteCarried("other DICOM attributes", image.metadata);
  if (dataset.tagExists(DCM_OverlayRows)) NoteCarried("overlays", image.metadata);
}

}  // namespace

absl::StatusOr<Array> ReadDicomPixels(const DicomHeader& header, const ReadOptions& options) {
  DcmDataset dataset;
  ASSIGN_OR_RETURN(const std::string syntax, LoadDataset(header.path, dataset));
  ASSIGN_OR_RETURN(const PixelType pixels, PixelTypeOf(dataset));
  const Dims dims = {std::ssize(header.frames), header.shape[0], header.shape[1],
                     Whole(dataset, DCM_SamplesPerPixel, 1)};
  const Dims stored =
      header.mosaic ? Dims{1, header.mosaic->shape[0], header.mosaic->shape[1], 1} : dims;
  ASSIGN_OR_RETURN(Array array, NewStoredArray(pixels.type, stored, Order::kRowMajor, options));
  DcmPixelSequence* fragments = FragmentsOf(dataset);
  const bool compressed = fragments != nullptr;
  if (compressed && IsJpeg2000Codec(CodecOf(syntax))) {
    RETURN_IF_ERROR(ReadJpeg2000Frames(*fragments, options, array));
  } else {
    if (compressed) RETURN_IF_ERROR(Decompress(syntax, *fragments, dataset));
    RETURN_IF_ERROR(ReadPlainFrames(dataset, pixels, compressed, array));
  }
  KeepStoredBits(pixels.stored_bits, array);
  if (header.mosaic) {
    ASSIGN_OR_RETURN(Array slices, NewStoredArray(pixels.type, dims, Order::kRowMajor, options));
    CopyMosaic(header, pixels.type.size, /*to_picture=*/false, array.image.samples.get(),
               slices.image.samples.get());
    array = std::move(slices);
  }
  const char kind = pixels.type.kind;

  // Decoders update this when they convert the colours.
  const std::string colours = Text(dataset, DCM_PhotometricInterpretation);
  const double top = std::min(std::exp2(pixels.stored_bits) - 1, FullScale(array.image.info.type));
  if (colours == "PALETTE COLOR" && dims[3] == 1 && kind != 'f')
    RETURN_IF_ERROR(ExpandPalette(dataset, options, array));
  if (colours.starts_with("YBR_FULL") && dims[3] == 3 && top > 0) YccToRgb(top, 3, array);
  Image& image = array.image;
  image.metadata.rgb = array.layout().dims[3] == 3;
  if (colours == "MONOCHROME1" && kind == 'u' && top > 0) {
    image.metadata.levels = {image.info.type, top, 0};
  } else if (colours == "MONOCHROME1") {
    NoteCarried("mark that low values are white", image.metadata);
  } else if (dims[3] > 1 && colours != "RGB" && !colours.starts_with("YBR_FULL") &&
             !colours.ends_with("CT")) {
    image.warnings.push_back("its colours, " + colours + ", are not converted to RGB");
  }
  if (!image.metadata.rgb) image.info.nodata = pixels.padding;
  NoteAttributes(dataset, header, image);
  return array;
}

}  // namespace hdfilter::formats
