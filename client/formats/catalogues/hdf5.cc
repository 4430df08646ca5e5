// HDF5, and so NetCDF-4. Links to other files, and arrays that lie in them, are never followed.

#include <hdf5_hl.h>

#include <algorithm>

#include "client/formats/catalogues/cf_values.h"
#include "client/formats/catalogues/hdf5_ids.h"
#include "client/formats/catalogues/new_entry.h"
#include "client/formats/common/axes.h"

namespace hdfilter::formats {
namespace {

// The name of the array that a dimension of a dataset is tied to, or else the dimension's label.
std::string DimensionName(const Id& dataset, unsigned dimension) {
  std::array<char, 256> name{};
  const auto store = [](hid_t, unsigned, hid_t scale, void* to) -> herr_t {
    H5Iget_name(scale, static_cast<char*>(to), 255);
    return 1;
  };
  if (H5DSget_num_scales(*dataset, dimension) > 0)
    H5DSiterate_scales(*dataset, dimension, nullptr, store, name.data());
  if (name[0] == '\0') H5DSget_label(*dataset, dimension, name.data(), name.size());
  const std::string path = name.data();
  return path.substr(path.rfind('/') + 1);
}

// The library's functions for dimensions overrun their buffers unless this attribute, if there is
// one, has one entry of the right class for each.
bool ListsEachDimension(const Id& dataset, const char* name, H5T_class_t kind) {
  const Id attribute(H5Aopen(*dataset, name, H5P_DEFAULT));
  const Id type(H5Aget_type(*attribute)), space(H5Aget_space(*attribute));
  return *attribute < 0 || (H5Tget_class(*type) == kind &&
                            H5Sget_simple_extent_npoints(*space) == std::ssize(DimsOf(dataset)) &&
                            (kind != H5T_STRING || H5Tis_variable_str(*type) > 0));
}

std::vector<std::string> AttributeNames(const Id& object) {
  std::vector<std::string> names;
  const auto add = [](hid_t, const char* name, const H5A_info_t*, void* list) -> herr_t {
    static_cast<std::vector<std::string>*>(list)->emplace_back(name);
    return 0;
  };
  H5Aiterate2(*object, H5_INDEX_NAME, H5_ITER_INC, nullptr, add, &names);
  return names;
}

Attribute ReadAttribute(const Id& object, const std::string& name) {
  constexpr hssize_t kMaxNumbers = 1 << 20;
  const Id attribute(H5Aopen(*object, name.c_str(), H5P_DEFAULT));
  const Id type(H5Aget_type(*attribute)), space(H5Aget_space(*attribute));
  const hssize_t count = H5Sget_simple_extent_npoints(*space);
  const H5T_class_t kind = H5Tget_class(*type);
  Attribute value;
  if ((kind == H5T_INTEGER || kind == H5T_FLOAT) && count > 0 && count <= kMaxNumbers) {
    value.numbers.resize(count);
    value.floating = kind == H5T_FLOAT;
    if (H5Aread(*attribute, H5T_NATIVE_DOUBLE, value.numbers.data()) < 0) value.numbers.clear();
  } else if (kind == H5T_STRING && count == 1 && H5Tis_variable_str(*type) > 0) {
    char* text = nullptr;
    if (H5Aread(*attribute, *type, static_cast<void*>(&text)) >= 0 && text != nullptr)
      value.text = text;
    H5free_memory(text);
  } else if (kind == H5T_STRING && count == 1 && H5Tget_size(*type) <= kMaxNumbers) {
    std::string text(H5Tget_size(*type), '\0');
    H5Aread(*attribute, *type, text.data());
    value.text = UpToZero(text);
  }
  return value;
}

// NetCDF-4 gives its default fill value to HDF5, unless it was told not to fill.
bool IsPrefilled(const Id& dataset, StoredType type) {
  const Id layout(H5Dget_create_plist(*dataset));
  double fill = 0;
  return H5Pget_fill_value(*layout, H5T_NATIVE_DOUBLE, &fill) >= 0 && fill == DefaultFill(type);
}

class Hdf5Catalogue : public Catalogue {
 public:
  explicit Hdf5Catalogue(const Path& path)
      : file_(H5Fopen(path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT)) {}

  bool List() { return H5Lvisit(*file_, H5_INDEX_NAME, H5_ITER_INC, Add, this) >= 0; }

  // The names of links to other files, and of arrays that lie in them.
  const std::vector<std::string>& elsewhere() const { return elsewhere_; }

  const std::vector<NamedArray>& arrays() const override { return arrays_; }

  Attributes AttributesOf(const std::string& name) const override {
    const Id object(H5Oopen(*file_, ("/" + name).c_str(), H5P_DEFAULT));
    Attributes attributes;
    for (const std::string& key : AttributeNames(object))
      attributes[key] = ReadAttribute(object, key);
    return attributes;
  }

  std::vector<std::string> DimensionNames(const NamedArray& array) const override {
    const Id dataset(H5Dopen2(*file_, array.name.c_str(), H5P_DEFAULT));
    std::vector<std::string> names(array.dims.size());
    if (!ListsEachDimension(dataset, "DIMENSION_LIST", H5T_VLEN) ||
        !ListsEachDimension(dataset, "DIMENSION_LABELS", H5T_STRING))
      return names;
    for (size_t i = 0; i < names.size(); ++i) names[i] = DimensionName(dataset, i);
    return names;
  }

  absl::StatusOr<Array> Read(const NamedArray& array, const ReadOptions& options) const override {
    return ReadDataset(Id(H5Dopen2(*file_, array.name.c_str(), H5P_DEFAULT)),
                       array.dims.empty() ? Dims{1} : array.dims, Order::kRowMajor, options);
  }

 private:
  static herr_t Add(hid_t root, const char* name, const H5L_info_t* link, void* self) {
    auto& catalogue = *static_cast<Hdf5Catalogue*>(self);
    if (link->type == H5L_TYPE_EXTERNAL) catalogue.elsewhere_.emplace_back(name);
    if (link->type != H5L_TYPE_HARD) return 0;
    const Id dataset(H5Dopen2(root, name, H5P_DEFAULT));
    if (*dataset < 0) return 0;
    if (!IsLocal(dataset)) {
      catalogue.elsewhere_.emplace_back(name);
      return 0;
    }
    // NetCDF keeps an empty array for each dimension that has no coordinates.
    if (ReadAttribute(dataset, "NAME").text.starts_with("This is a netCDF dimension but not"))
      return 0;
    const std::optional<StoredType> type = NumberTypeOf(dataset);
    catalogue.arrays_.push_back(
        {.name = name,
         .dims = DimsOf(dataset),
         .type = type,
         .coordinate = ReadAttribute(dataset, "CLASS").text == "DIMENSION_SCALE",
         .boolean = IsBoolean(dataset),
         .prefilled = type && IsPrefilled(dataset, *type)});
    return 0;
  }

  Id file_;
  std::vector<NamedArray> arrays_;
  std::vector<std::string> elsewhere_;
};

// The signature may follow a block of 512 bytes, or of twice that, and so on.
bool Recognize(const Source& source) {
  for (size_t offset = 0; offset < source.bytes.size();
       offset = std::max<size_t>(512, 2 * offset)) {
    if (source.bytes.substr(offset).starts_with("\x89HDF\r\n\x1a\n")) return true;
  }
  return false;
}

absl::StatusOr<Array> ReadHdf5(const Source& source, const ReadOptions& options) {
  SetUpHdf5();
  Hdf5Catalogue catalogue(source.path);
  if (!catalogue.List()) return Damaged("HDF5 cannot open it");
  absl::StatusOr<Array> array = ReadFromCatalogue(source, catalogue, options);
  if (catalogue.elsewhere().empty()) return array;
  const std::string note =
      "other files are not opened, and they hold its " + ListParts("item", catalogue.elsewhere());
  if (!array.ok()) return About(note, array.status());
  array->image.warnings.push_back(note);
  return array;
}

// A compressed dataset for samples of `type`, in chunks of whole rows.
hid_t CreateDataset(const Id& file, const std::string& name, StoredType type, const Id& space,
                    const Dims& dims, std::optional<double> fill) {
  constexpr double kChunkSamples = 1 << 18;
  Dims chunk = dims;
  for (int64_t& extent : chunk) {
    while (extent > 1 && Count(chunk) > kChunkSamples) extent = (extent + 1) / 2;
  }
  const Id layout(H5Pcreate(H5P_DATASET_CREATE)), stored(MemoryType(type));
  H5Pset_chunk(*layout, static_cast<int>(dims.size()),
               std::vector<hsize_t>(chunk.begin(), chunk.end()).data());
  H5Pset_shuffle(*layout);
  H5Pset_deflate(*layout, 1);
  H5Pset_attr_creation_order(*layout, H5P_CRT_ORDER_TRACKED | H5P_CRT_ORDER_INDEXED);
  if (fill && Holds(type, *fill)) H5Pset_fill_value(*layout, H5T_NATIVE_DOUBLE, &*fill);
  return H5Dcreate2(*file, name.c_str(), *stored, *space, H5P_DEFAULT, *layout, H5P_DEFAULT);
}

// Replaces the attribute, or removes it if there are no numbers.
bool WriteNumbers(const Id& object, const std::string& name, StoredType type,
                  const std::vector<double>& numbers) {
  H5Adelete(*object, name.c_str());
  if (numbers.empty()) return true;
  const hsize_t count = numbers.size();
  const Id space(H5Screate_simple(1, &count, nullptr)), stored(MemoryType(type));
  const Id attribute(H5Acreate2(*object, name.c_str(), *stored, *space, H5P_DEFAULT, H5P_DEFAULT));
  return H5Awrite(*attribute, H5T_NATIVE_DOUBLE, numbers.data()) >= 0;
}

bool CopyAttribute(const Id& from, const std::string& name, const Id& to) {
  const Id attribute(H5Aopen(*from, name.c_str(), H5P_DEFAULT));
  const Id type(H5Aget_type(*attribute)), space(H5Aget_space(*attribute));
  const Id copy(H5Acreate2(*to, name.c_str(), *type, *space, H5P_DEFAULT, H5P_DEFAULT));
  std::vector<char> bytes(H5Tget_size(*type) *
                          std::max<hssize_t>(1, H5Sget_simple_extent_npoints(*space)));
  if (H5Aread(*attribute, *type, bytes.data()) < 0) return false;
  const bool written = H5Awrite(*copy, *type, bytes.data()) >= 0;
  H5Dvlen_reclaim(*type, *space, H5P_DEFAULT, bytes.data());
  return written;
}

// Whether the dataset's filters give back any samples that they are given. Scale-offset does not:
// it may drop the top bits, or the last digits.
bool IsLossless(const Id& dataset) {
  // After HDF5's own come bzip2, LZF, Blosc, LZ4, bitshuffle, Zstandard and Blosc 2.
  constexpr H5Z_filter_t kLossless[] = {H5Z_FILTER_DEFLATE,
                                        H5Z_FILTER_SHUFFLE,
                                        H5Z_FILTER_FLETCHER32,
                                        H5Z_FILTER_SZIP,
                                        H5Z_FILTER_NBIT,
                                        307,
                                        32000,
                                        32001,
                                        32004,
                                        32008,
                                        32015,
                                        32026};
  const Id layout(H5Dget_create_plist(*dataset));
  for (int i = 0; i < H5Pget_nfilters(*layout); ++i) {
    const H5Z_filter_t filter =
        H5Pget_filter2(*layout, i, nullptr, nullptr, nullptr, 0, nullptr, nullptr);
    if (std::ranges::count(kLossless, filter) == 0) return false;
  }
  return true;
}

// Replaces a dataset by an empty one of `type`, with the same attributes and dimensions.
bool Recreate(const Id& file, const std::string& name, StoredType type,
              std::optional<double> fill) {
  const Id old(H5Dopen2(*file, name.c_str(), H5P_DEFAULT));
  const Id space(H5Dget_space(*old));
  const Dims dims = DimsOf(old);
  // It needs a name until it is detached from its dimensions.
  const std::string aside = name + ".replaced";
  H5Lmove(*file, name.c_str(), *file, aside.c_str(), H5P_DEFAULT, H5P_DEFAULT);
  const Id dataset(CreateDataset(file, name, type, space, dims, fill));
  bool copied = *dataset >= 0 && ListsEachDimension(old, "DIMENSION_LIST", H5T_VLEN);
  for (const std::string& key : AttributeNames(old)) {
    if (key != "DIMENSION_LIST") copied &= CopyAttribute(old, key, dataset);
  }
  const auto keep = [](hid_t, unsigned, hid_t scale, void* list) -> herr_t {
    H5Iinc_ref(scale);
    static_cast<std::vector<hid_t>*>(list)->push_back(scale);
    return 0;
  };
  for (unsigned i = 0; copied && i < dims.size(); ++i) {
    std::vector<hid_t> scales;
    if (H5DSget_num_scales(*old, i) > 0) H5DSiterate_scales(*old, i, nullptr, keep, &scales);
    for (const hid_t id : scales) {
      const Id scale(id);
      copied &=
          H5DSdetach_scale(*old, *scale, i) >= 0 && H5DSattach_scale(*dataset, *scale, i) >= 0;
    }
  }
  return copied && H5Ldelete(*file, aside.c_str(), H5P_DEFAULT) >= 0;
}

bool CreateEntry(const Id& file, const NewEntry& entry, const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const std::vector<hsize_t> dims(entry.layout.dims.begin(), entry.layout.dims.end());
  const Id space(H5Screate_simple(static_cast<int>(dims.size()), dims.data(), nullptr));
  const Id dataset(
      CreateDataset(file, entry.name, Stored(info.type), space, entry.layout.dims, info.nodata));
  bool written = true;
  for (size_t i = 0; i < dims.size(); ++i)
    written &= H5DSset_label(*dataset, i, entry.dimension_names[i].c_str()) >= 0;
  for (const auto& [key, value] : entry.attributes)
    written &= WriteNumbers(
        dataset, key, Stored(key == "_FillValue" ? info.type : DataType::kFloat64), value.numbers);
  for (const auto& [key, list] : entry.band_lists)
    written &= WriteNumbers(dataset, key, Stored(DataType::kFloat64), list);
  const std::string& units = output.metadata.wavelength_units;
  return written && (units.empty() || WriteTextAttribute(dataset, "wavelengths_units", units).ok());
}

const CatalogueNative* CopiedFile(const Metadata& metadata) {
  const auto* native = std::any_cast<CatalogueNative>(&metadata.native);
  return native != nullptr && Recognize(native->source) ? native : nullptr;
}

int Adapt(const TensorInfo& info, const Path&, Metadata& metadata) {
  if (CopiedFile(metadata) == nullptr) return KeptByNewEntry(info, metadata);
  metadata.native_format = Hdf5Format().name;
  return kKeepsNodata | kKeepsGeoreference;
}

absl::Status WriteSamples(const Id& file, const std::string& name, StoredType type,
                          const Buffer& samples) {
  const Id dataset(H5Dopen2(*file, name.c_str(), H5P_DEFAULT));
  const Id transfer(TransferType(dataset, type));
  const bool written =
      H5Dwrite(*dataset, *transfer, H5S_ALL, H5S_ALL, H5P_DEFAULT, samples.get()) >= 0;
  return written && H5Fflush(*file, H5F_SCOPE_LOCAL) >= 0 ? absl::OkStatus()
                                                          : CannotWrite("HDF5 failed");
}

// Writes a copy of the input, with one array replaced.
absl::Status Rewrite(const Output& output, const CatalogueNative& native) {
  const TensorInfo& info = output.tensor.info;
  const std::string& name = output.metadata.variable;
  const Layout layout = LayoutFor(info, output.metadata);
  const Replacement plan = PlanReplacement(output, native);
  RETURN_IF_ERROR(WriteFile(output.path, {native.source.bytes}));
  const Id file(H5Fopen(output.path.c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
  const auto open = [&] { return H5Dopen2(*file, name.c_str(), H5P_DEFAULT); };
  const bool reusable = !plan.retyped && IsLossless(Id(open()));
  if (!reusable && !Recreate(file, name, plan.file_type, info.nodata))
    return CannotWrite("HDF5 failed");
  const Id dataset(open());
  if (DimsOf(dataset) != layout.dims && !layout.pixel_axis)
    return Invalid("the result does not have the shape of ", name);
  for (const auto& [key, numbers] : plan.attributes) {
    if (!WriteNumbers(dataset, key, plan.file_type, numbers))
      return CannotWrite("the attribute " + key);
  }
  Coding coding = native.coding;
  if (IsBoolean(dataset)) coding.high = 1;
  ASSIGN_OR_RETURN(Buffer samples, SamplesOfEntry(output.tensor, layout));
  ASSIGN_OR_RETURN(samples, ToStored(coding, plan.sample_type, info, std::move(samples)));
  return WriteSamples(file, name, plan.file_type, samples);
}

absl::Status WriteHdf5(const Output& output) {
  SetUpHdf5();
  if (const CatalogueNative* native = CopiedFile(output.metadata)) return Rewrite(output, *native);
  const NewEntry entry = DescribeNewEntry(output);
  const Id file(H5Fcreate(output.path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, H5P_DEFAULT));
  if (!CreateEntry(file, entry, output)) return CannotWrite("HDF5 failed");
  ASSIGN_OR_RETURN(const Buffer samples, SamplesOfEntry(output.tensor, entry.layout));
  return WriteSamples(file, entry.name, Stored(output.tensor.info.type), samples);
}

}  // namespace

const Format& Hdf5Format() {
  static const Format format{"HDF5",
                             {".h5", ".hdf5", ".he5", ".hdf"},
                             {.min_axes = 1, .max_axes = 3},
                             Recognize,
                             ReadHdf5,
                             WriteHdf5,
                             Adapt};
  return format;
}

}  // namespace hdfilter::formats
