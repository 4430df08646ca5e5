// NetCDF. The classic kinds go through libnetcdf, and NetCDF-4 is read and updated as the HDF5 that
// it is, since libnetcdf would follow its links to other files.

#include <netcdf.h>

#include <algorithm>

#include "client/formats/catalogues/cf_values.h"
#include "client/formats/catalogues/hdf5_ids.h"
#include "client/formats/catalogues/netcdf_header.h"
#include "client/formats/catalogues/new_entry.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/losses.h"
#include "client/formats/maps/crs.h"

namespace hdfilter::formats {
namespace {

constexpr std::pair<nc_type, StoredType> kTypes[] = {
    {NC_BYTE, {'i', 1}},  {NC_UBYTE, {'u', 1}}, {NC_SHORT, {'i', 2}}, {NC_USHORT, {'u', 2}},
    {NC_INT, {'i', 4}},   {NC_UINT, {'u', 4}},  {NC_INT64, {'i', 8}}, {NC_UINT64, {'u', 8}},
    {NC_FLOAT, {'f', 4}}, {NC_DOUBLE, {'f', 8}}};

using NameBuffer = std::array<char, NC_MAX_NAME + 1>;

nc_type TypeFor(StoredType type) {
  return std::ranges::find(kTypes, type, &std::pair<nc_type, StoredType>::second)->first;
}

bool IsClassic(std::string_view bytes) {
  return bytes.starts_with("CDF\1") || bytes.starts_with("CDF\2") || bytes.starts_with("CDF\5");
}

class ClassicFile : public Catalogue {
 public:
  explicit ClassicFile(const Source& source) {
    error_ = nc_open(source.path.c_str(), NC_NOWRITE, &id_);
    int count = 0;
    if (error_ == NC_NOERR) nc_inq_nvars(id_, &count);
    for (int variable = 0; variable < count; ++variable) {
      NameBuffer name{};
      nc_inq_varname(id_, variable, name.data());
      NamedArray& array = arrays_.emplace_back(NamedArray{.name = name.data(), .prefilled = true});
      for (const auto& [code, type] : kTypes) {
        if (code == TypeOf(variable)) array.type = type;
      }
      for (const int dimension : DimensionsOf(variable))
        array.dims.push_back(Dimension(dimension).second);
      array.coordinate =
          array.dims.size() == 1 && Dimension(DimensionsOf(variable)[0]).first == array.name;
    }
  }
  ClassicFile(const ClassicFile&) = delete;
  ~ClassicFile() override {
    if (error_ == NC_NOERR) nc_close(id_);
  }

  int id() const { return id_; }
  int error() const { return error_; }

  nc_type TypeOf(int variable) const {
    nc_type type = NC_NAT;
    nc_inq_vartype(id_, variable, &type);
    return type;
  }

  std::pair<std::string, size_t> Dimension(int dimension) const {
    NameBuffer name{};
    size_t extent = 0;
    nc_inq_dim(id_, dimension, name.data(), &extent);
    return {name.data(), extent};
  }

  std::vector<int> DimensionsOf(int variable) const {
    int rank = 0;
    nc_inq_varndims(id_, variable, &rank);
    std::vector<int> dimensions(rank);
    nc_inq_vardimid(id_, variable, dimensions.data());
    return dimensions;
  }

  // In the order of the file.
  std::vector<std::string> AttributeNames(int variable) const {
    std::vector<std::string> names;
    for (NameBuffer name{};
         nc_inq_attname(id_, variable, static_cast<int>(names.size()), name.data()) == NC_NOERR;)
      names.emplace_back(name.data());
    return names;
  }

  const std::vector<NamedArray>& arrays() const override { return arrays_; }

  Attributes AttributesOf(const std::string& name) const override {
    const int variable = name.empty() ? NC_GLOBAL : IndexOf(name);
    Attributes attributes;
    for (const std::string& key : AttributeNames(variable)) {
      nc_type type = NC_NAT;
      size_t count = 0;
      nc_inq_att(id_, variable, key.c_str(), &type, &count);
      Attribute& value = attributes[key];
      if (type == NC_CHAR) {
        std::string text(count, '\0');
        nc_get_att_text(id_, variable, key.c_str(), text.data());
        value.text = UpToZero(text);
      } else {
        value.numbers.resize(count);
        value.floating = type == NC_FLOAT || type == NC_DOUBLE;
        nc_get_att_double(id_, variable, key.c_str(), value.numbers.data());
      }
    }
    return attributes;
  }

  std::vector<std::string> DimensionNames(const NamedArray& array) const override {
    std::vector<std::string> names;
    for (const int dimension : DimensionsOf(IndexOf(array.name)))
      names.push_back(Dimension(dimension).first);
    return names;
  }

  absl::StatusOr<Array> Read(const NamedArray& named, const ReadOptions& options) const override {
    const auto variable = static_cast<int>(&named - arrays_.data());
    if (!named.type) return Damaged(named.name + " holds no numbers");
    ASSIGN_OR_RETURN(Array array,
                     NewStoredArray(*named.type, named.dims.empty() ? Dims{1} : named.dims,
                                    Order::kRowMajor, options));
    if (const int error = nc_get_var(id_, variable, array.image.samples.get()))
      return Damaged(nc_strerror(error));
    return array;
  }

 private:
  int IndexOf(const std::string& name) const {
    return static_cast<int>(std::ranges::find(arrays_, name, &NamedArray::name) - arrays_.begin());
  }

  int id_ = -1, error_ = NC_NOERR;
  std::vector<NamedArray> arrays_;
};

// A file that is being written. It remembers the first error of the calls that it is shown.
class Writer {
 public:
  Writer(const Path& path, int mode) {
    SetUpHdf5();
    Check(nc_create(path.c_str(), mode, &id_));
  }

  int id() const { return id_; }
  void Check(int error) { error_ = error_ != NC_NOERR ? error_ : error; }

  int AddVariable(const std::string& name, nc_type type, const std::vector<int>& dimensions) {
    int variable = 0;
    Check(nc_def_var(id_, name.c_str(), type, static_cast<int>(dimensions.size()),
                     dimensions.data(), &variable));
    return variable;
  }

  void AddText(int variable, const char* name, const std::string& text) {
    if (!text.empty()) Check(nc_put_att_text(id_, variable, name, text.size(), text.data()));
  }

  void AddNumbers(int variable, const std::string& name, nc_type type,
                  const std::vector<double>& numbers) {
    if (!numbers.empty())
      Check(nc_put_att_double(id_, variable, name.c_str(), type, numbers.size(), numbers.data()));
  }

  void Fill(int variable, const Dims& dims, const void* samples) {
    const std::vector<size_t> start(dims.size() + 1), count(dims.begin(), dims.end());
    Check(nc_put_vara(id_, variable, start.data(), count.data(), samples));
  }

  absl::Status Close() {
    Check(nc_close(id_));
    return error_ == NC_NOERR ? absl::OkStatus() : CannotWrite(nc_strerror(error_));
  }

 private:
  int id_ = -1, error_ = NC_NOERR;
};

// Writes all of the input again, with one array replaced. Its type may change.
absl::Status RewriteClassic(const Output& output, const CatalogueNative& native) {
  const TensorInfo& info = output.tensor.info;
  const ClassicFile from(native.source);
  if (from.error() != NC_NOERR)
    return CannotWrite("the input, whose other variables it gets, has gone");
  const Replacement plan = PlanReplacement(output, native);
  const nc_type type = TypeFor(plan.file_type);
  ASSIGN_OR_RETURN(Buffer samples, SamplesOfEntry(output.tensor, LayoutFor(info, output.metadata)));
  ASSIGN_OR_RETURN(samples, ToStored(native.coding, plan.sample_type, info, std::move(samples)));
  // Only the third kind has unsigned types, and the first holds only 2 GiB.
  const char kind = native.source.bytes[3];
  Writer to(output.path, kind == 5 || type > NC_DOUBLE
                             ? NC_64BIT_DATA
                             : (kind == 2 || native.source.bytes.size() + info.bytes() > INT32_MAX
                                    ? NC_64BIT_OFFSET
                                    : 0));
  // Every sample is written. Filling them first would fail on a fill value of another type.
  int dimensions = 0, unlimited = -1, old_mode = 0;
  to.Check(nc_set_fill(to.id(), NC_NOFILL, &old_mode));
  nc_inq(from.id(), &dimensions, nullptr, nullptr, &unlimited);
  for (int i = 0, added = 0; i < dimensions; ++i) {
    const auto [name, extent] = from.Dimension(i);
    to.Check(nc_def_dim(to.id(), name.c_str(), i == unlimited ? NC_UNLIMITED : extent, &added));
  }
  const std::vector<NamedArray>& arrays = from.arrays();
  for (int i = NC_GLOBAL; i < std::ssize(arrays); ++i) {
    const bool chosen = i >= 0 && arrays[i].name == output.metadata.variable;
    if (i >= 0)
      to.AddVariable(arrays[i].name, chosen ? type : from.TypeOf(i), from.DimensionsOf(i));
    for (const std::string& key : from.AttributeNames(i)) {
      if (!chosen || !plan.attributes.contains(key))
        to.Check(nc_copy_att(from.id(), i, key.c_str(), to.id(), i));
    }
    if (!chosen) continue;
    for (const auto& [key, numbers] : plan.attributes) to.AddNumbers(i, key, type, numbers);
  }
  to.Check(nc_enddef(to.id()));
  for (int i = 0; i < std::ssize(arrays); ++i) {
    const bool chosen = arrays[i].name == output.metadata.variable;
    size_t size = 0;
    nc_inq_type(from.id(), chosen ? NC_BYTE : from.TypeOf(i), nullptr, &size);
    std::vector<char> copy(chosen ? 0 : Product(arrays[i].dims) * size);
    if (!copy.empty()) to.Check(nc_get_var(from.id(), i, copy.data()));
    if (chosen && Product(arrays[i].dims) != info.pixels() * info.channels)
      to.Check(NC_EEDGE);
    else if (chosen || !copy.empty())
      to.Fill(i, arrays[i].dims, chosen ? static_cast<const void*>(samples.get()) : copy.data());
  }
  return to.Close();
}

// Coordinates along each axis cannot turn a grid, and mean nothing without a CRS.
bool HoldsGeoreference(const Metadata& metadata) {
  const Georeference place = metadata.georeference.value_or(Georeference());
  return place.transform && (*place.transform)[2] == 0 && (*place.transform)[4] == 0 &&
         !place.crs_wkt.empty();
}

void AddGrid(const Georeference& place, const NewEntry& entry, const std::vector<int>& dimensions,
             int data, Writer& file) {
  const int mapping = file.AddVariable("crs", NC_INT, {});
  for (const char* name : {"crs_wkt", "spatial_ref"}) file.AddText(mapping, name, place.crs_wkt);
  file.AddText(data, "grid_mapping", "crs");
  const bool degrees = place.crs_wkt.starts_with("GEOG");
  for (const char axis : {'x', 'y'}) {
    const size_t i = entry.layout.axes.find(axis);
    if (i == std::string::npos) continue;
    const double edge = (*place.transform)[axis == 'x' ? 0 : 3],
                 step = (*place.transform)[axis == 'x' ? 1 : 5];
    std::vector<double> centres(entry.layout.dims[i]);
    for (size_t k = 0; k < centres.size(); ++k)
      centres[k] = edge + (static_cast<double>(k) + 0.5) * step;
    const int variable = file.AddVariable(entry.dimension_names[i], NC_DOUBLE, {dimensions[i]});
    file.AddText(variable, "standard_name",
                 degrees ? (axis == 'x' ? "longitude" : "latitude")
                         : "projection_" + entry.dimension_names[i] + "_coordinate");
    if (degrees) file.AddText(variable, "units", axis == 'x' ? "degrees_east" : "degrees_north");
    if (MetresInUnitOf(place.crs_wkt) == 1) file.AddText(variable, "units", "m");
    file.Fill(variable, {std::ssize(centres)}, centres.data());
  }
}

absl::Status WriteNew(const Output& output) {
  const NewEntry entry = DescribeNewEntry(output);
  const Dims& dims = entry.layout.dims;
  ASSIGN_OR_RETURN(const Buffer samples, SamplesOfEntry(output.tensor, entry.layout));
  Writer file(output.path, NC_NETCDF4);
  std::vector<int> dimensions(dims.size()), of_bands;
  Dims band_dims;
  for (size_t i = 0; i < dims.size(); ++i) {
    file.Check(nc_def_dim(file.id(), entry.dimension_names[i].c_str(), dims[i], &dimensions[i]));
    const char axis = entry.layout.axes[i];
    if (axis != 'c' && (axis != 't' || entry.layout.axes.find('z') == std::string::npos)) continue;
    of_bands.push_back(dimensions[i]);
    band_dims.push_back(dims[i]);
  }
  const nc_type type = TypeFor(Stored(output.tensor.info.type));
  const int data = file.AddVariable(entry.name, type, dimensions);
  file.Check(
      nc_def_var_deflate(file.id(), data, /*shuffle=*/1, /*deflate=*/1, /*deflate_level=*/1));
  // Readers would take the default fill value, such as 255, for missing.
  if (!entry.attributes.contains("_FillValue"))
    file.Check(nc_def_var_fill(file.id(), data, NC_NOFILL, nullptr));
  for (const auto& [key, value] : entry.attributes)
    file.AddNumbers(data, key, key == "_FillValue" ? type : NC_DOUBLE, value.numbers);
  file.Fill(data, dims, samples.get());
  for (const auto& [name, list] : entry.band_lists) {
    const int variable = file.AddVariable(name, NC_DOUBLE, of_bands);
    if (name != "good_wavelengths")
      file.AddText(variable, "units", output.metadata.wavelength_units);
    file.Fill(variable, band_dims, list.data());
  }
  if (HoldsGeoreference(output.metadata))
    AddGrid(*output.metadata.georeference, entry, dimensions, data, file);
  return file.Close();
}

bool Recognize(const Source& source) {
  if (IsClassic(source.bytes)) return true;
  // The library marks its files with attributes that come early.
  const std::string_view start = source.bytes.substr(0, 1 << 16);
  return Hdf5Format().recognize(source) && (FormatOfName(source.path) == &NetcdfFormat() ||
                                            start.find("_NCProperties") != std::string_view::npos ||
                                            start.find("_Netcdf4") != std::string_view::npos);
}

absl::StatusOr<Array> ReadNetcdf(const Source& source, const ReadOptions& options) {
  if (!IsClassic(source.bytes)) return Hdf5Format().read(source, options);
  if (!IsSoundClassicNetcdf(source.bytes))
    return Damaged("its header claims more than the file holds");
  SetUpHdf5();
  const ClassicFile file(source);
  if (file.error() != NC_NOERR) return Damaged(nc_strerror(file.error()));
  return ReadFromCatalogue(source, file, options);
}

int Adapt(const TensorInfo& info, const Path&, Metadata& metadata) {
  if (IsNative(NetcdfFormat(), metadata)) return kKeepsNodata | kKeepsGeoreference;
  if (!HoldsGeoreference(metadata)) return KeptByNewEntry(info, metadata);
  if (!metadata.georeference->rational_polynomials.empty()) NoteDropped("RPCs", metadata);
  return KeptByNewEntry(info, metadata) | kKeepsGeoreference;
}

absl::Status WriteNetcdf(const Output& output) {
  const auto* native = output.native<CatalogueNative>();
  if (native == nullptr || output.metadata.format != NetcdfFormat().name) return WriteNew(output);
  return IsClassic(native->source.bytes) ? RewriteClassic(output, *native)
                                         : Hdf5Format().write(output);
}

}  // namespace

const Format& NetcdfFormat() {
  static const Format format{"NetCDF",
                             {".nc", ".nc4", ".cdf"},
                             {.min_axes = 1, .max_axes = 3},
                             Recognize,
                             ReadNetcdf,
                             WriteNetcdf,
                             Adapt};
  return format;
}

}  // namespace hdfilter::formats
