// Writes a derived series.

#include <dcmtk/config/osconfig.h>
#include <dcmtk/dcmdata/dcfilefo.h>
#include <dcmtk/dcmdata/dcostrmb.h>
#include <dcmtk/dcmdata/dcstack.h>
#include <dcmtk/ofstd/ofuuid.h>

#include <cmath>

#include "client/formats/common/axes.h"
#include "client/formats/common/coding.h"
#include "client/formats/scans/dicom.h"
#include "client/formats/scans/dicom_dataset.h"
#include "client/formats/scans/dicom_mosaic.h"

namespace hdfilter::formats {
namespace {

// A UID that is made of a UUID needs no registered root.
std::string NewUid() {
  OFString text;
  return OFUUID().toString(text, OFUUID::ER_RepresentationOID).c_str();
}

bool IsLossy(const std::string& syntax) {
  // JPEG 2000 and JPEG-LS may be either, and then the file must say so itself.
  const E_TransferSyntax known = DcmXfer(syntax.c_str()).getXfer();
  return known == EXS_JPEGProcess1 || known == EXS_JPEGProcess2_4;
}

// The first value of the image's type, and of each frame's.
void MarkDerived(DcmDataset& dataset) {
  if (!dataset.tagExists(DCM_ImageType))
    dataset.putAndInsertString(DCM_ImageType, "DERIVED\\SECONDARY");
  for (const DcmTagKey& key : {DCM_ImageType, DCM_FrameType}) {
    DcmStack found;
    dataset.findAndGetElements(key, found);
    for (; !found.empty(); found.pop()) {
      auto& element = static_cast<DcmElement&>(*found.top());
      OFString text;
      element.getOFStringArray(text);
      const std::string old = text.c_str();
      const size_t second = old.find('\\');
      element.putString(
          ("DERIVED" + (second == std::string::npos ? "\\SECONDARY" : old.substr(second))).c_str());
    }
  }
}

void Derive(const std::string& series_id, DcmDataset& dataset) {
  MarkDerived(dataset);
  const std::string earlier = Text(dataset, DCM_DerivationDescription);
  constexpr size_t kMaxDescription = 1024;
  dataset.putAndInsertString(
      DCM_DerivationDescription,
      ("Filtered by hdfilter" + (earlier.empty() ? "" : ", after: " + earlier))
          .substr(0, kMaxDescription)
          .c_str());
  dataset.findAndDeleteElement(DCM_SourceImageSequence);
  if (DcmItem* source = nullptr;
      dataset.findOrCreateSequenceItem(DCM_SourceImageSequence, source).good()) {
    source->putAndInsertString(DCM_ReferencedSOPClassUID, Text(dataset, DCM_SOPClassUID).c_str());
    source->putAndInsertString(DCM_ReferencedSOPInstanceUID,
                               Text(dataset, DCM_SOPInstanceUID).c_str());
  }
  dataset.putAndInsertString(DCM_SeriesInstanceUID, series_id.c_str());
  dataset.putAndInsertString(DCM_SOPInstanceUID, NewUid().c_str());
  // These would be false of the new pixels.
  for (const DcmTagKey& key :
       {DCM_SmallestImagePixelValue, DCM_LargestImagePixelValue, DCM_SmallestPixelValueInSeries,
        DCM_LargestPixelValueInSeries, DCM_ExtendedOffsetTable, DCM_ExtendedOffsetTableLengths,
        DCM_DigitalSignaturesSequence, DCM_MACParametersSequence})
    dataset.findAndDeleteElement(key);
}

// Colours were read as RGB, with the samples of a pixel together.
void DescribeColours(DataType type, bool compressed, DcmDataset& dataset) {
  const std::string colours = Text(dataset, DCM_PhotometricInterpretation);
  if (colours == "PALETTE COLOR") {
    // The descriptors, tables and UID of the palette lie between these.
    for (unsigned long i = dataset.card(); i-- > 0;) {
      const DcmTagKey key = dataset.getElement(i)->getTag();
      if (key >= DCM_RedPaletteColorLookupTableDescriptor &&
          key <= DCM_SegmentedBluePaletteColorLookupTableData)
        delete dataset.remove(i);
    }
    dataset.putAndInsertUint16(DCM_SamplesPerPixel, 3);
    dataset.putAndInsertUint16(DCM_BitsAllocated, 8 * SizeOf(type));
    dataset.putAndInsertUint16(DCM_BitsStored, 8 * SizeOf(type));
    dataset.putAndInsertUint16(DCM_PixelRepresentation, 0);
  }
  const int64_t samples = Whole(dataset, DCM_SamplesPerPixel, 1);
  if (samples == 1) return;
  dataset.putAndInsertUint16(DCM_PlanarConfiguration, 0);
  if (samples != 3) return;
  const bool converted = !colours.starts_with("YBR_PARTIAL") || compressed;
  if (colours != "HSV")
    dataset.putAndInsertString(DCM_PhotometricInterpretation, converted ? "RGB" : "YBR_PARTIAL");
}

// The stored samples of a file's frames. `values` are all planes, each as `plane` describes it.
absl::StatusOr<std::string> PackFrames(const DicomHeader& header,
                                       const std::vector<int64_t>& planes, const PixelType& pixels,
                                       const TensorInfo& plane, const std::byte* values) {
  Coding coding{.type = pixels.type};
  if (pixels.type.kind != 'f') {
    const double span = std::exp2(pixels.stored_bits);
    coding.low = pixels.type.kind == 'i' ? -span / 2 : 0;
    coding.high = coding.low + span - 1;
  }
  const bool grey = plane.channels == 1;
  if (pixels.padding) coding.markers = {*pixels.padding};
  std::string samples;
  for (size_t i = 0; i < planes.size(); ++i) {
    if (grey)
      std::tie(coding.scale, coding.offset) =
          std::tie(header.frames[i].slope, header.frames[i].intercept);
    ASSIGN_OR_RETURN(Buffer frame, Allocate(plane.bytes()));
    std::memcpy(frame.get(), values + planes[i] * plane.bytes(), plane.bytes());
    ASSIGN_OR_RETURN(frame, ToStored(coding, pixels.type, plane, std::move(frame)));
    samples += AsText(frame.get(), plane.pixels() * plane.channels * pixels.type.size);
  }
  if (header.mosaic) {
    std::string picture(Product(header.mosaic->shape) * pixels.type.size, '\0');
    CopyMosaic(header, pixels.type.size, /*to_picture=*/true,
               reinterpret_cast<const std::byte*>(samples.data()),
               reinterpret_cast<std::byte*>(picture.data()));
    samples = std::move(picture);
  }
  if (pixels.bits == 1) {
    std::string bits((samples.size() + 7) / 8, '\0');
    for (size_t i = 0; i < samples.size(); ++i)
      bits[i / 8] |= static_cast<char>(samples[i] << i % 8);
    samples = std::move(bits);
  }
  samples.resize(samples.size() + samples.size() % 2);
  return samples;
}

OFCondition PutPixels(const PixelType& pixels, const std::string& samples, DcmDataset& dataset) {
  const void* data = samples.data();
  const size_t size = samples.size();
  if (size >= UINT32_MAX) return EC_TooManyBytesRequested;
  dataset.findAndDeleteElement(pixels.key);
  if (pixels.key == DCM_FloatPixelData)
    return dataset.putAndInsertFloat32Array(pixels.key, static_cast<const Float32*>(data),
                                            size / 4);
  if (pixels.key == DCM_DoubleFloatPixelData)
    return dataset.putAndInsertFloat64Array(pixels.key, static_cast<const Float64*>(data),
                                            size / 8);
  dataset.putAndInsertUint16(DCM_HighBit, pixels.stored_bits - 1);
  return pixels.bits <= 8
             ? dataset.putAndInsertUint8Array(pixels.key, static_cast<const Uint8*>(data), size)
             : dataset.putAndInsertUint16Array(pixels.key, static_cast<const Uint16*>(data),
                                               size / 2);
}

// DCMTK does not check the end of a file that it writes itself.
absl::Status Save(DcmFileFormat& file, E_TransferSyntax syntax, const Path& path) {
  std::string bytes, block(1 << 20, '\0');
  DcmOutputBufferStream stream(block.data(), static_cast<offile_off_t>(block.size()));
  file.transferInit();
  OFCondition result = EC_StreamNotifyClient;
  while (result == EC_StreamNotifyClient) {
    result =
        file.write(stream, syntax, EET_ExplicitLength, nullptr, EGL_withoutGL, EPD_withoutPadding);
    void* start = nullptr;
    offile_off_t size = 0;
    stream.flushBuffer(start, size);
    bytes += AsText(start, size);
  }
  file.transferEnd();
  return result.good() ? WriteFile(path, {bytes}) : CannotWrite(result.text());
}

}  // namespace

bool IsDicomFolder(const Metadata& metadata) {
  const auto* native = std::any_cast<DicomNative>(&metadata.native);
  return native != nullptr && native->folder;
}

absl::Status CheckDicomFileFits(const Metadata& metadata) {
  const auto* native = std::any_cast<DicomNative>(&metadata.native);
  if (native == nullptr) {
    return Invalid(
        "DICOM is written only from a DICOM input, whose attributes it takes, and neither "
        "upsampled nor stripped of them: write to .nii.gz, .nrrd or .tif");
  }
  if (native->series.size() == 1) return absl::OkStatus();
  return Invalid("a DICOM series of ", native->series.size(),
                 " files needs a folder: end the name with / in place of its extension");
}

absl::Status WriteDicom(const Output& output) {
  const DicomNative& native = *output.native<DicomNative>();
  const TensorInfo& info = output.tensor.info;
  const Layout layout = LayoutFor(info, output.metadata);
  ASSIGN_OR_RETURN(const Buffer values,
                   Unarrange(output.tensor, layout, Strides(layout.dims, Order::kRowMajor)));
  const bool folder =
      native.folder && (IsFolder(output.target) || FormatOfName(output.target) != &DicomFormat());
  std::error_code error;
  if (folder) std::filesystem::create_directory(output.path, error);
  if (error) return WriteError(error.value());
  const std::string series_id = NewUid();
  for (size_t i = 0; i < native.series.size(); ++i) {
    const DicomHeader& header = native.series[i];
    DcmFileFormat file;
    DcmDataset& dataset = *file.getDataset();
    const absl::StatusOr<std::string> syntax = LoadDataset(header.path, dataset);
    if (!syntax.ok()) return About("the input " + header.path.string(), syntax.status());
    const DcmXfer stated(syntax->c_str());
    Derive(series_id, dataset);
    if (IsLossy(*syntax)) dataset.putAndInsertString(DCM_LossyImageCompression, "01");
    DescribeColours(native.value_type, stated.isEncapsulated(), dataset);
    ASSIGN_OR_RETURN(PixelType pixels, PixelTypeOf(dataset));
    pixels.padding = native.padding;
    const TensorInfo plane{info.type, header.shape, Whole(dataset, DCM_SamplesPerPixel, 1),
                           info.nodata};
    if (plane.bytes() * (std::ranges::max(native.planes[i]) + 1) > info.bytes())
      return Invalid("the input ", header.path.string(), " has changed since it was read");
    ASSIGN_OR_RETURN(const std::string samples,
                     PackFrames(header, native.planes[i], pixels, plane, values.get()));
    if (const OFCondition result = PutPixels(pixels, samples, dataset); result.bad())
      return CannotWrite(result.text());
    // Private attributes whose types the input left unsaid stay so.
    const bool implicit = dataset.getOriginalXfer() == EXS_LittleEndianImplicit;
    RETURN_IF_ERROR(Save(file, implicit ? EXS_LittleEndianImplicit : EXS_LittleEndianExplicit,
                         folder ? output.path / header.path.filename() : output.path));
  }
  return absl::OkStatus();
}

}  // namespace hdfilter::formats
