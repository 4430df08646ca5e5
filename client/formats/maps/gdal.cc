#include "client/formats/maps/gdal.h"

#include <cpl_conv.h>
#include <cpl_string.h>
#include <gdal_frmts.h>
#include <ogr_srs_api.h>

#include <algorithm>
#include <atomic>
#include <cmath>
#include <mutex>

#include "absl/strings/match.h"

namespace hdfilter::formats {
namespace {

void SetUp() {
  GDALRegister_GTiff();
  GDALRegister_ENVI();

  GDALRegister_JP2OpenJPEG();
  GDALRegister_MEM();
  // No URL equals this, so all are refused.
  CPLSetConfigOption("CPL_VSIL_CURL_ALLOWED_FILENAME", "none");
  CPLSetConfigOption("GDAL_ERROR_ON_LIBJPEG_WARNING", "YES");
  CPLSetConfigOption("GDAL_TIFF_INTERNAL_MASK", "YES");
  CPLSetConfigOption("CPL_VSIL_GZIP_WRITE_PROPERTIES", "NO");
  // World files are read for all formats alike, in world_file.cc.
  CPLSetConfigOption("GDAL_GEOREF_SOURCES", "PAM,INTERNAL");
  // Every block is used once.
  GDALSetCacheMax64(int64_t{128} << 20);
}

void Collect(CPLErr level, CPLErrorNum, const char* message) {
  auto& first = *static_cast<std::string*>(CPLGetErrorHandlerUserData());
  // GDAL only warns of an .aux.xml that it could not write.
  const bool failure = level >= CE_Failure || absl::StartsWith(message, "Unable to save auxiliary");
  if (failure && first.empty()) first = message;
}

void StoreCrs(OGRSpatialReferenceH crs, Georeference& georeference) {
  char* wkt = nullptr;
  if (OSRExportToWktEx(crs, &wkt, NullTerminated({"FORMAT=WKT2"}).data()) == OGRERR_NONE) {
    georeference.crs_wkt = wkt;
    if (const char* name = OSRGetName(crs)) georeference.crs_name = name;
  }
  CPLFree(wkt);
}

// Moves whole rows of blocks at a time, so that interleaving the bands stays within the cache.
bool Transfer(const Dataset& dataset, GDALRWFlag direction, std::byte* samples, int64_t channels) {
  const int width = GDALGetRasterXSize(dataset.get()), height = GDALGetRasterYSize(dataset.get());
  GDALRasterBandH band = GDALGetRasterBand(dataset.get(), 1);
  const GDALDataType type = GDALGetRasterDataType(band);
  const int64_t size = GDALGetDataTypeSizeBytes(type), row_size = width * channels * size;
  int block_width = 0, block_height = 0;
  GDALGetBlockSize(band, &block_width, &block_height);
  const int64_t step = block_height * (1 + (1 << 20) / (row_size * block_height));
  for (int64_t y = 0; y < height; y += step) {
    const int rows = std::min(step, height - y);
    if (GDALDatasetRasterIOEx(dataset.get(), direction, 0, y, width, rows, samples + y * row_size,
                              width, rows, type, GDALGetRasterCount(dataset.get()), nullptr,
                              channels * size, row_size, size, nullptr) != CE_None) {
      return false;
    }
  }
  return true;
}

}  // namespace

std::vector<const char*> NullTerminated(const std::vector<std::string>& strings) {
  std::vector<const char*> list(strings.size() + 1);
  std::ranges::transform(strings, list.begin(), &std::string::c_str);
  return list;
}

GdalScope::GdalScope() {
  static std::once_flag once;
  std::call_once(once, SetUp);
  CPLPushErrorHandlerEx(Collect, &message_);
}

GdalScope::~GdalScope() { CPLPopErrorHandler(); }

MemoryFolder::MemoryFolder() {
  static std::atomic<int> count;
  path_ = absl::StrCat("/vsimem/hdfilter", count++);
  VSIMkdir(path_.c_str(), 0700);
}

MemoryFolder::~MemoryFolder() { VSIRmdirRecursive(path_.c_str()); }

std::string MemoryFolder::Add(const std::string& name, std::string_view bytes) {
  std::string path = PathOf(name);
  auto* data = reinterpret_cast<GByte*>(const_cast<char*>(bytes.data()));
  VSIFCloseL(VSIFileFromMemBuffer(path.c_str(), data, bytes.size(), /*bTakeOwnership=*/FALSE));
  return path;
}

absl::Status MemoryFolder::SaveIn(const Path& folder) const {
  const CPLStringList names(VSIReadDir(path_.c_str()));
  for (int i = 0; i < names.size(); ++i) {
    vsi_l_offset size = 0;
    const GByte* bytes = VSIGetMemFileBuffer(PathOf(names[i]).c_str(), &size, FALSE);
    RETURN_IF_ERROR(WriteFile(folder / names[i], {AsText(bytes, size)}));
  }
  return absl::OkStatus();
}

absl::StatusOr<Dataset> OpenDataset(const std::string& path, const char* driver,
                                    const std::vector<std::string>& siblings) {
  const GdalScope scope;
  Dataset dataset(GDALOpenEx(path.c_str(), GDAL_OF_RASTER | GDAL_OF_VERBOSE_ERROR,
                             NullTerminated({driver}).data(), nullptr,
                             NullTerminated(siblings).data()));
  if (dataset == nullptr || GDALGetRasterCount(dataset.get()) == 0) return Damaged(scope.message());
  return dataset;
}

StoredType TypeOf(const Dataset& dataset) {
  GDALRasterBandH band = GDALGetRasterBand(dataset.get(), 1);
  const GDALDataType type = GDALGetRasterDataType(band);
  const auto size = static_cast<size_t>(GDALGetDataTypeSizeBytes(type));
  if (GDALDataTypeIsComplex(type)) return {'c', size};
  if (GDALDataTypeIsFloating(type)) return {'f', size};
  // Before version 3.7, this is all that marks signed bytes.
  const bool signed_byte = ReadItems(band, "IMAGE_STRUCTURE")["PIXELTYPE"] == "SIGNEDBYTE";
  return {GDALDataTypeIsSigned(type) || signed_byte ? 'i' : 'u', size};
}

absl::Status ReadSamples(const Dataset& dataset, std::byte* samples) {
  const GdalScope scope;
  const bool read = Transfer(dataset, GF_Read, samples, GDALGetRasterCount(dataset.get()));
  return read && !scope.failed() ? absl::OkStatus() : Damaged(scope.message());
}

absl::StatusOr<Array> ReadRaster(const Dataset& dataset, const ReadOptions& options) {
  const StoredType type = TypeOf(dataset);
  ASSIGN_OR_RETURN(const DataType container, Container(type));
  ASSIGN_OR_RETURN(Array array, NewRaster(container, GDALGetRasterYSize(dataset.get()),
                                          GDALGetRasterXSize(dataset.get()),
                                          GDALGetRasterCount(dataset.get()), options));
  RETURN_IF_ERROR(ReadSamples(dataset, array.image.samples.get()));
  RETURN_IF_ERROR(Decode(type, array));
  array.planar = ReadItems(dataset.get(), "IMAGE_STRUCTURE")["INTERLEAVE"] == "BAND";
  return array;
}

absl::StatusOr<Dataset> CreateDataset(const Path& path, const char* driver, const TensorInfo& info,
                                      int bands, std::vector<std::string> options) {
  const GdalScope scope;
  const StoredType stored = Stored(info.type);
  GDALDataType type = GDT_Byte;
  if (stored.size > 1) {
    type = GDALFindDataType(8 * stored.size, stored.kind != 'u', stored.kind == 'f', FALSE);
  }
  if (info.type == DataType::kInt8) options.emplace_back("PIXELTYPE=SIGNEDBYTE");
  Dataset dataset(GDALCreate(GDALGetDriverByName(driver), path.c_str(), info.shape[1],
                             info.shape[0], bands, type, NullTerminated(options).data()));
  if (dataset == nullptr) return CannotWrite(scope.message());
  return dataset;
}

absl::Status WriteSamples(const Dataset& dataset, const TensorView& tensor) {
  const GdalScope scope;
  const bool written = Transfer(dataset, GF_Write, const_cast<std::byte*>(tensor.bytes.data()),
                                tensor.info.channels);
  GDALFlushCache(dataset.get());
  return written && !scope.failed() ? absl::OkStatus() : CannotWrite(scope.message());
}

std::optional<Georeference> ReadGeoreference(const Dataset& dataset) {
  Georeference georeference{.rational_polynomials = ReadItems(dataset.get(), "RPC")};
  if (std::array<double, 6> transform{};
      GDALGetGeoTransform(dataset.get(), transform.data()) == CE_None &&
      transform != std::array<double, 6>{0, 1, 0, 0, 0, 1}) {
    georeference.transform = transform;
  }
  for (const GDAL_GCP& point :
       std::span(GDALGetGCPs(dataset.get()), GDALGetGCPCount(dataset.get()))) {
    georeference.control_points.push_back(
        {point.dfGCPPixel, point.dfGCPLine, point.dfGCPX, point.dfGCPY, point.dfGCPZ});
  }
  OGRSpatialReferenceH crs = GDALGetSpatialRef(dataset.get());
  if (crs == nullptr) crs = GDALGetGCPSpatialRef(dataset.get());
  if (crs != nullptr) StoreCrs(crs, georeference);
  if (georeference.crs_wkt.empty() && !georeference.transform &&
      georeference.control_points.empty() && georeference.rational_polynomials.empty()) {
    return std::nullopt;
  }
  return georeference;
}

void WriteGeoreference(const Dataset& dataset, const Georeference& georeference) {
  WriteItems(dataset.get(), georeference.rational_polynomials, "RPC");
  if (georeference.transform || georeference.control_points.empty()) {
    if (auto transform = georeference.transform)
      GDALSetGeoTransform(dataset.get(), transform->data());
    if (!georeference.crs_wkt.empty())
      GDALSetProjection(dataset.get(), georeference.crs_wkt.c_str());
    return;
  }
  char unnamed[] = "";
  std::vector<GDAL_GCP> points;
  points.reserve(georeference.control_points.size());
  for (const auto& [column, row, x, y, z] : georeference.control_points) {
    points.push_back({unnamed, unnamed, column, row, x, y, z});
  }
  GDALSetGCPs(dataset.get(), points.size(), points.data(), georeference.crs_wkt.c_str());
}

bool SetCrs(const std::string& wkt, Georeference& georeference) {
  if (wkt.empty()) return false;
  const GdalScope scope;
  OGRSpatialReferenceH crs = OSRNewSpatialReference(wkt.c_str());
  if (crs == nullptr) return false;
  StoreCrs(crs, georeference);
  OSRRelease(crs);
  return true;
}

bool SameTransform(const std::optional<std::array<double, 6>>& a,
                   const std::optional<std::array<double, 6>>& b) {
  if (!a || !b) return !a && !b;
  const double pixel = std::hypot((*a)[1], (*a)[4]);
  return std::ranges::equal(*a, *b, [&](double x, double y) {
    return std::abs(x - y) <= 1e-7 * pixel + 1e-12 * std::abs(x);
  });
}

Items ReadItems(GDALMajorObjectH object, const char* domain) {
  Items items;
  for (CSLConstList item = GDALGetMetadata(object, domain); item != nullptr && *item != nullptr;
       ++item) {
    const std::string text = *item;
    const size_t equals = text.find('=');
    if (equals == std::string::npos || absl::StartsWithIgnoreCase(text, "STATISTICS_")) continue;
    items[text.substr(0, equals)] = text.substr(equals + 1);
  }
  return items;
}

void WriteItems(GDALMajorObjectH object, const Items& items, const char* domain) {
  std::vector<std::string> list;
  for (const auto& [key, value] : items) list.push_back(absl::StrCat(key, "=", value));
  if (!list.empty()) GDALSetMetadata(object, NullTerminated(list).data(), domain);
}

}  // namespace hdfilter::formats
