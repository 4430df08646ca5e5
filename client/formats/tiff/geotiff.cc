#include "client/formats/tiff/geotiff.h"

#include <tiff.h>

#include <algorithm>

#include "client/formats/maps/gdal_metadata.h"
#include "client/formats/pictures/exif.h"
#include "client/formats/tiff/tiff_colours.h"
#include "client/formats/tiff/tiff_tags.h"

namespace hdfilter::formats {
namespace {

constexpr uint16_t kPixelScale = 33550, kTiePoints = 33922, kTransform = 34264, kGeoKeys = 34735,
                   kGeoNumbers = 34736, kGeoTexts = 34737;

struct GeoTiffNative {
  GdalExtras extras{};
  CarriedTags tags{};
  TiffColours colours{};
  std::string description{};
  bool planar = false;
  // The last channel came from a mask.
  bool masked = false;
};

absl::StatusOr<Dataset> OpenDirectory(const Path& path, uint64_t offset,
                                      const std::string& prefix = "") {
  return OpenDataset(absl::StrCat(prefix, "GTIFF_DIR:off:", offset, ":", path.string()), "GTiff",
                     {path.filename()});
}

// The mask within the file, or else GDAL's .msk beside it, which is only ever opened as a TIFF.
// Null if there is none that serves all bands.
absl::StatusOr<Dataset> OpenMask(const Page& page, Array& array) {
  if (page.mask_offset) return OpenDirectory(page.source.path, *page.mask_offset);
  const Path path = page.source.path.string() + ".msk";
  if (!page.first || !IsFile(path)) return nullptr;
  absl::StatusOr<Dataset> mask = OpenDataset(path, "GTiff", {path.filename()});
  if (!mask.ok() || GDALGetRasterCount(mask->get()) != 1 ||
      GDALGetRasterYSize(mask->get()) != page.shape.height ||
      GDALGetRasterXSize(mask->get()) != page.shape.width) {
    return nullptr;
  }
  array.sidecars.push_back(path);
  return mask;
}

absl::Status AppendMask(const Dataset& mask, const ReadOptions& options, Array& array) {
  ASSIGN_OR_RETURN(const Array valid, ReadRaster(mask, options));
  const DataType type = array.image.info.type;
  const Dims dims = array.layout().dims;
  const int64_t pixels = dims[0] * dims[1], bands = Product(dims) / pixels;
  ASSIGN_OR_RETURN(Array joined, NewRaster(type, dims[0], dims[1], bands + 1, options));
  // A mask holds 0 and either 1 or 255, and alpha is opaque at 255, or at 65535 in uint16.
  ASSIGN_OR_RETURN(const Buffer alpha,
                   Convert({valid.image.samples.get(), static_cast<size_t>(pixels)},
                           DataType::kUint8, type, type == DataType::kUint16 ? UINT16_MAX : 255));
  std::byte* samples = joined.image.samples.get();
  CopyStrided({pixels, bands}, SizeOf(type), array.image.samples.get(), {bands, 1}, samples,
              {bands + 1, 1});
  CopyStrided({pixels}, SizeOf(type), alpha.get(), {1}, samples + bands * SizeOf(type),
              {bands + 1});
  array.image.samples = std::move(joined.image.samples);
  array.layout() = joined.layout();
  array.strides = joined.strides;
  array.image.info.alpha_channel = bands;
  array.image.metadata.bands.resize(bands + 1);
  NoteCarried("mask as such (it becomes the last channel)", array.image.metadata);
  return absl::OkStatus();
}

absl::Status WriteMask(const Dataset& dataset, const TensorView& tensor) {
  const TensorInfo& info = tensor.info;
  const int64_t height = info.shape[0], width = info.shape[1], size = SizeOf(info.type);
  GDALRasterBandH first = GDALGetRasterBand(dataset.get(), 1);
  auto* last = const_cast<std::byte*>(tensor.bytes.data()) + (info.channels - 1) * size;
  if (GDALCreateDatasetMaskBand(dataset.get(), GMF_PER_DATASET) != CE_None ||
      GDALRasterIOEx(GDALGetMaskBand(first), GF_Write, 0, 0, width, height, last, width, height,
                     GDALGetRasterDataType(first), info.channels * size,
                     width * info.channels * size, nullptr) != CE_None) {
    return CannotWrite("its mask");
  }
  return absl::OkStatus();
}

// ImageJ shows garbage for Deflate with a predictor, or with samples that are not whole bytes.
std::vector<std::string> CreationOptions(const Output& output, const GeoTiffNative& native) {
  const bool rgb = output.metadata.rgb && output.tensor.info.channels - native.masked >= 3;
  std::vector<std::string> options = {"COMPRESS=DEFLATE", "ZLEVEL=3"};
  if (const int bits = PackedBits(output.metadata)) options = {absl::StrCat("NBITS=", bits)};
  options.emplace_back(native.tags.big() ? "BIGTIFF=YES" : "BIGTIFF=IF_SAFER");
  options.emplace_back(native.tags.big_endian ? "ENDIANNESS=BIG" : "ENDIANNESS=LITTLE");
  options.emplace_back(native.planar ? "INTERLEAVE=BAND" : "INTERLEAVE=PIXEL");
  options.push_back(absl::StrCat(
      "PHOTOMETRIC=", rgb ? "RGB" : (native.colours.zero_is_white ? "MINISWHITE" : "MINISBLACK")));
  if (native.colours.premultiplied) options.emplace_back("ALPHA=PREMULTIPLIED");

  return options;
}

}  // namespace

absl::StatusOr<Dataset> OpenPage(const Page& page, std::vector<Path>* sidecars) {
  const Path& path = page.source.path;
  const std::string prefix = IsCmykOrLab(page) ? "GTIFF_RAW:" : "", name = path.filename(),
                    stem = path.stem();
  if (sidecars == nullptr || !page.first) return OpenDirectory(path, page.offset, prefix);
  return OpenDataset(prefix + path.string(), "GTiff",
                     Siblings(path,
                              {name + ".aux.xml", stem + ".RPB", stem + ".rpb", stem + "_RPC.TXT",
                               stem + "_rpc.txt"},
                              *sidecars));
}

std::vector<uint16_t> ReadCommonTags(const Page& page, const Dataset& dataset, Image& image) {
  ReadPlace(dataset, image);
  ReadSharedTags(page, image.metadata);
  image.metadata.rgb =
      GDALGetRasterColorInterpretation(GDALGetRasterBand(dataset.get(), 1)) == GCI_RedBand;
  if (!image.metadata.georeference) return {TIFFTAG_GDAL_NODATA};
  return {TIFFTAG_GDAL_NODATA, TIFFTAG_RPCCOEFFICIENT,
          kPixelScale,         kTiePoints,
          kTransform,          kGeoKeys,
          kGeoNumbers,         kGeoTexts};
}

absl::StatusOr<Array> ReadGeoTiff(const Page& page, const Dataset& dataset,
                                  const std::string& description, const ReadOptions& options) {
  ASSIGN_OR_RETURN(Array array, ReadRaster(dataset, options));
  Image& image = array.image;
  std::vector<uint16_t> used = ReadCommonTags(page, dataset, image);
  Layout& layout = array.layout();
  layout.dims.resize(3, 1);
  GeoTiffNative native;
  ASSIGN_OR_RETURN(native.colours, ReadColours(page, /*keep_indices=*/false, options, array));
  const int64_t channels = layout.dims.back();
  if (channels == 1) layout.dims.pop_back();
  layout.declared_axes = channels == 1 ? "yx" : "yxc";
  array.strides = Strides(layout.dims, Order::kRowMajor);
  native.planar = array.planar &= !native.colours.converted;
  if (channels == page.shape.samples) native.description = description;

  const Tag* xml = page.directory.Find(TIFFTAG_GDAL_METADATA);
  native.extras = ReadGdalMetadata(
      dataset, std::string(xml != nullptr ? xml->value : "") + AuxiliaryXml(page.source.path),
      channels == GDALGetRasterCount(dataset.get()), image);
  if (native.colours.converted) native.extras.colours.clear();
  // GDAL's metadata may call a band alpha too, or overrule the tag that does.
  if (const auto& colours = native.extras.colours; channels > 1 && !colours.empty()) {
    const auto alpha = std::ranges::find(colours, GCI_AlphaBand);
    image.info.alpha_channel =
        alpha == colours.end() ? std::nullopt : std::optional<int>(alpha - colours.begin());
  }
  if (!image.info.alpha_channel && !options.filter_alpha) {
    ASSIGN_OR_RETURN(const Dataset mask, OpenMask(page, array));
    native.masked = mask != nullptr && TypeOf(mask).size == 1;
    if (native.masked) RETURN_IF_ERROR(AppendMask(mask, options, array));
  }
  if (page.mask_offset && !native.masked) NoteDropped("mask", image.metadata);

  used.insert(used.end(), native.colours.used_tags.begin(), native.colours.used_tags.end());
  used.push_back(TIFFTAG_GDAL_METADATA);
  if (!image.metadata.georeference) {
    RETURN_IF_ERROR(
        TurnUpright(static_cast<int>(page.directory.Integer(TIFFTAG_ORIENTATION)), array));
    used.push_back(TIFFTAG_ORIENTATION);
    if (array.turned) native.description.clear();
  }
  if (native.description != description) NoteDropped("description", image.metadata);
  native.tags = SortTags({page}, used, image.metadata);
  image.metadata.native = native;
  return array;
}

bool IsGeoTiff(const Metadata& metadata) { return metadata.native.type() == typeid(GeoTiffNative); }

void WithholdFromGeoTiff(Withheld what, Metadata& metadata) {
  auto& native = std::any_cast<GeoTiffNative&>(metadata.native);
  native.tags.Withhold(what);
  if (what == Withheld::kDescriptions) native.description.clear();
  for (auto& domains : native.extras.domains) {
    domains.erase("EXIF");
    if (what == Withheld::kDescriptions) domains.clear();
  }
}

absl::Status WriteGeoTiff(const Output& output, bool planar) {
  TensorView tensor = output.tensor;
  const GeoTiffNative native = output.native<GeoTiffNative>() ? *output.native<GeoTiffNative>()
                                                              : GeoTiffNative{.planar = planar};
  Buffer multiplied;
  if (native.colours.premultiplied) {
    ASSIGN_OR_RETURN(multiplied, Convert(tensor.bytes, tensor.info.type, tensor.info.type));
    Premultiply(tensor.info, multiplied.get());
    tensor.bytes = {multiplied.get(), tensor.bytes.size()};
  }
  const GdalScope scope;
  ASSIGN_OR_RETURN(Dataset dataset, CreateDataset(output.path, "GTiff", tensor.info,
                                                  tensor.info.channels - native.masked,
                                                  CreationOptions(output, native)));
  WriteGdalMetadata(output, native.extras, dataset);
  if (!native.description.empty())
    GDALSetMetadataItem(dataset.get(), "TIFFTAG_IMAGEDESCRIPTION", native.description.c_str(),
                        nullptr);
  RETURN_IF_ERROR(WriteSamples(dataset, tensor));
  if (native.masked) RETURN_IF_ERROR(WriteMask(dataset, tensor));
  dataset.reset();
  return scope.failed() ? CannotWrite(scope.message()) : WriteTags(output, native.tags);
}

}  // namespace hdfilter::formats
