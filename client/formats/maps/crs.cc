#include "client/formats/maps/crs.h"

#include <cpl_conv.h>
#include <gdal_frmts.h>
#include <netcdf.h>
#include <netcdf_mem.h>
#include <ogr_srs_api.h>

#include <algorithm>
#include <cstdlib>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/strip.h"
#include "client/formats/common/text.h"
#include "client/formats/maps/gdal.h"

namespace hdfilter::formats {
namespace {

struct CrsReleaser {
  void operator()(OGRSpatialReferenceH crs) const { OSRRelease(crs); }
};
using Crs = std::unique_ptr<void, CrsReleaser>;

// Null if the text is not valid. Its axes are east and north, as those of a transform are.
Crs Parse(const std::string& wkt) {
  Crs crs(OSRNewSpatialReference(wkt.c_str()));
  if (crs != nullptr) OSRSetAxisMappingStrategy(crs.get(), OAMS_TRADITIONAL_GIS_ORDER);
  return crs;
}

bool Store(OGRSpatialReferenceH crs, Georeference& georeference) {
  char* wkt = nullptr;
  const bool known =
      crs != nullptr &&
      OSRExportToWktEx(crs, &wkt, NullTerminated({"FORMAT=WKT2_2019"}).data()) == OGRERR_NONE &&
      SetCrs(wkt, georeference);
  CPLFree(wkt);
  return known;
}

#if GDAL_VERSION_NUM < GDAL_COMPUTE_VERSION(3, 9, 0)
// A NetCDF file of four samples that has the grid mapping, and says nothing else.
std::string TinyNetcdf(const Items& parameters, const std::string& unit) {
  // The library reads a header in blocks, which may pass the end of a short file.
  constexpr size_t kPadding = 8192;
  int file = 0, mapping = 0, data = 0;
  if (nc_create_mem("grid", NC_CLOBBER, 0, &file) != NC_NOERR) return "";
  const auto put = [&](int variable, const std::string& key, const std::string& text) {
    nc_put_att_text(file, variable, key.c_str(), text.size(), text.data());
  };
  std::array<int, 2> dimensions{}, coordinates{};
  for (int i = 0; i < 2; ++i) {
    const std::string name(1, "yx"[i]);
    nc_def_dim(file, name.c_str(), 2, &dimensions[i]);
    nc_def_var(file, name.c_str(), NC_DOUBLE, 1, &dimensions[i], &coordinates[i]);
    put(coordinates[i], "standard_name", "projection_" + name + "_coordinate");
    put(coordinates[i], "units", unit);
  }
  nc_def_var(file, "crs", NC_INT, 0, nullptr, &mapping);
  for (const auto& [key, text] : parameters) {
    if (const std::vector<double> numbers = ParseNumbers(text); !numbers.empty()) {
      nc_put_att_double(file, mapping, key.c_str(), NC_DOUBLE, numbers.size(), numbers.data());
    } else {
      put(mapping, key, text);
    }
  }
  nc_def_var(file, "data", NC_INT, 2, dimensions.data(), &data);
  put(data, "grid_mapping", "crs");
  put(NC_GLOBAL, "Conventions", "CF-1.8");
  nc_enddef(file);
  for (const int variable : coordinates)
    nc_put_var_double(file, variable, std::array{0.0, 1.0}.data());
  NC_memio memory{};
  if (nc_close_memio(file, &memory) != NC_NOERR) return "";
  std::string bytes(AsText(memory.memory, memory.size));
  std::free(memory.memory);
  return bytes.append(kPadding, '\0');
}
#endif

}  // namespace

bool SetCrsFromCode(const std::string& text, Georeference& georeference) {
  const GdalScope scope;
  const Crs crs = Parse("");
  const std::string lower = absl::AsciiStrToLower(absl::StripAsciiWhitespace(text));
  if (int code = 0;
      absl::SimpleAtoi(absl::StripPrefix(absl::StripPrefix(lower, "+init="), "epsg:"), &code)) {
    return OSRImportFromEPSG(crs.get(), code) == OGRERR_NONE && Store(crs.get(), georeference);
  }
  if (!absl::StrContains(lower, "+proj=") || absl::StrContains(lower, "["))
    return SetCrs(text, georeference);
  // These parameters name files.
  const auto has = [&](const char* word) { return absl::StrContains(lower, word); };
  if (std::ranges::any_of(std::array{"init", "file", "model", "/"}, has) ||
      (has("grids") && !has("grids=@null")))
    return false;
  return OSRImportFromProj4(crs.get(), text.c_str()) == OGRERR_NONE &&
         Store(crs.get(), georeference);
}

bool SetCrsFromGridMapping(const Items& parameters, const std::string& unit,
                           Georeference& georeference) {
  const GdalScope scope;
#if GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(3, 9, 0)
  std::vector<std::string> list;
  for (const auto& [key, text] : parameters) list.push_back(absl::StrCat(key, "=", text));
  const Crs crs = Parse("");
  return OSRImportFromCF1(crs.get(), NullTerminated(list).data(), unit.c_str()) == OGRERR_NONE &&
         Store(crs.get(), georeference);
#else
  // Only the NetCDF driver knows CF. It is not shown the user's file, whose links it would follow.
  const std::string bytes = TinyNetcdf(parameters, unit);
  MemoryFolder folder;
  GDALRegister_netCDF();
  const absl::StatusOr<Dataset> dataset =
      OpenDataset(folder.Add("grid.nc", bytes), "netCDF", {"grid.nc"});
  return dataset.ok() && Store(GDALGetSpatialRef(dataset->get()), georeference);
#endif
}

std::optional<double> MetresInUnitOf(const std::string& wkt) {
  const GdalScope scope;
  const Crs crs = Parse(wkt);
  if (crs == nullptr || !OSRIsProjected(crs.get())) return std::nullopt;
  return OSRGetLinearUnits(crs.get(), nullptr);
}

bool Reproject(const std::string& from_wkt, const std::string& to_wkt, std::span<double> x,
               std::span<double> y) {
  if (from_wkt == to_wkt) return true;
  const GdalScope scope;
  const Crs from = Parse(from_wkt), to = Parse(to_wkt);
  if (from == nullptr || to == nullptr) return false;
  if (OSRIsSame(from.get(), to.get())) return true;
  OGRCoordinateTransformationH change = OCTNewCoordinateTransformation(from.get(), to.get());
  if (change == nullptr) return false;
  std::vector<int> done(x.size());
  OCTTransformEx(change, static_cast<int>(x.size()), x.data(), y.data(), nullptr, done.data());
  OCTDestroyCoordinateTransformation(change);
  return std::ranges::count(done, 0) == 0;
}

}  // namespace hdfilter::formats
