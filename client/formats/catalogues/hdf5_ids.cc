#include "client/formats/catalogues/hdf5_ids.h"

#include <algorithm>
#include <bit>

#include "client/formats/status.h"

namespace hdfilter::formats {

void SetUpHdf5() {
  // Its clean-up crashes on a file that could not be closed.
  H5dont_atexit();
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
}

hid_t MemoryType(StoredType type) {
  if (type.kind == 'f') return H5Tcopy(type.size == 4 ? H5T_NATIVE_FLOAT : H5T_NATIVE_DOUBLE);
  const hid_t integer = H5Tcopy(type.kind == 'i' ? H5T_NATIVE_INT8 : H5T_NATIVE_UINT8);
  H5Tset_precision(integer, 8 * type.size);
  return integer;
}

bool IsLocal(const Id& dataset) {
  const Id layout(H5Dget_create_plist(*dataset));
  return H5Pget_layout(*layout) != H5D_VIRTUAL && H5Pget_external_count(*layout) == 0;
}

Dims DimsOf(const Id& dataset) {
  const Id space(H5Dget_space(*dataset));
  std::vector<hsize_t> dims(std::max(0, H5Sget_simple_extent_ndims(*space)));
  H5Sget_simple_extent_dims(*space, dims.data(), nullptr);
  return {dims.begin(), dims.end()};
}

std::optional<StoredType> NumberTypeOf(const Id& dataset) {
  const Id type(H5Dget_type(*dataset));
  const H5T_class_t kind = H5Tget_class(*type);
  const size_t size = H5Tget_size(*type);
  if (kind == H5T_FLOAT) return StoredType{'f', size <= 4 ? size_t{4} : size_t{8}};
  if (kind != H5T_INTEGER || size > 8) return std::nullopt;
  return StoredType{H5Tget_sign(*type) == H5T_SGN_2 ? 'i' : 'u', std::bit_ceil(size)};
}

absl::StatusOr<Array> ReadDataset(const Id& dataset, const Dims& dims, Order order,
                                  const ReadOptions& options) {
  const std::optional<StoredType> stored = NumberTypeOf(dataset);
  if (!stored || Count(dims) != Count(DimsOf(dataset))) return Damaged("an array cannot be opened");
  RETURN_IF_ERROR(CheckSize(dims, stored->size, options));
  RETURN_IF_ERROR(CheckPacking(Count(dims) * static_cast<double>(stored->size),
                               static_cast<double>(H5Dget_storage_size(*dataset)), options));
  ASSIGN_OR_RETURN(Array array, NewStoredArray(*stored, dims, order, options));
  const Id type(MemoryType(*stored)), layout(H5Dget_create_plist(*dataset));
  // The library leaves chunks that were never written as they are, if there is no fill value.
  std::fill_n(array.image.samples.get(), Product(dims) * stored->size, std::byte{0});
  if (H5Dread(*dataset, *type, H5S_ALL, H5S_ALL, H5P_DEFAULT, array.image.samples.get()) < 0) {
    for (int i = 0; i < H5Pget_nfilters(*layout); ++i) {
      std::array<char, 32> name{};
      const H5Z_filter_t filter = H5Pget_filter2(*layout, i, nullptr, nullptr, nullptr,
                                                 name.size() - 1, name.data(), nullptr);
      if (H5Zfilter_avail(filter) > 0) continue;
      return Invalid(
          "it is compressed with HDF5's filter ", filter, " (", name.data(),
          "), which is not installed: save it with gzip compression, or set HDF5_PLUGIN_PATH");
    }
    return Damaged("its samples cannot be read");
  }
  RETURN_IF_ERROR(Decode(*stored, array));
  return array;
}

absl::Status WriteTextAttribute(const Id& object, const std::string& name,
                                const std::string& text) {
  const Id type(H5Tcopy(H5T_C_S1)), scalar(H5Screate(H5S_SCALAR));
  H5Tset_size(*type, text.size());
  const Id attribute(H5Acreate2(*object, name.c_str(), *type, *scalar, H5P_DEFAULT, H5P_DEFAULT));
  return H5Awrite(*attribute, *type, text.data()) < 0 ? CannotWrite("the attribute " + name)
                                                      : absl::OkStatus();
}

}  // namespace hdfilter::formats
