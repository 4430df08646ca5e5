#include "client/formats/catalogues/hdf5_ids.h"

#include <lzf.h>

#include <algorithm>
#include <bit>
#include <cerrno>

#include "client/formats/status.h"

namespace hdfilter::formats {

namespace {

// The filter that h5py has built in. Its third parameter, if there is one, is the size of a chunk.
size_t FilterLzf(unsigned flags, size_t count, const unsigned* parameters, size_t size,
                 size_t* capacity, void** buffer) {
  const bool unpacks = (flags & H5Z_FLAG_REVERSE) != 0;
  size_t room = unpacks && count > 2 && parameters[2] > 0 ? parameters[2] : size;
  for (; room > 0 && room <= UINT32_MAX; room *= 2) {
    void* result = H5allocate_memory(room, false);
    if (result == nullptr) return 0;
    errno = 0;
    const size_t made = (unpacks ? lzf_decompress : lzf_compress)(*buffer, size, result, room);
    const bool cramped = errno == E2BIG;
    if (made > 0) {
      std::swap(*buffer, result);
      *capacity = room;
    }
    H5free_memory(result);
    // A chunk that does not shrink is stored as it is.
    if (made > 0 || !unpacks || !cramped) return made;
  }
  return 0;
}

absl::Status MissingFilter(H5Z_filter_t filter, const std::string& name) {
  static const std::map<H5Z_filter_t, std::pair<const char*, const char*>> kKnown = {
      {307, {"bzip2", "hdf5-filter-plugin"}},
      {32001, {"Blosc", "hdf5-filter-plugin-blosc-serial"}},
      {32004, {"LZ4", "hdf5-filter-plugin"}},
      {32008, {"bitshuffle", "bitshuffle"}},
      {32013, {"ZFP", "hdf5-filter-plugin-zfp-serial"}}};
  const auto known = kKnown.find(filter);
  const bool packaged = known != kKnown.end();
  return Invalid("it is compressed with HDF5's filter ", filter, " (",
                 packaged ? known->second.first : name, "), which is not installed: ",
                 packaged ? absl::StrCat("install Debian's ", known->second.second, ", ") : "",
                 "set HDF5_PLUGIN_PATH to a folder with the plug-in, or save it with gzip "
                 "compression");
}

}  // namespace

void SetUpHdf5() {
  // Its clean-up crashes on a file that could not be closed.
  H5dont_atexit();
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  static constexpr H5Z_class2_t kLzf = {H5Z_CLASS_T_VERS, 32000,   1,        1, "lzf",
                                        nullptr,          nullptr, FilterLzf};
  H5Zregister(&kLzf);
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

bool IsBoolean(const Id& dataset) {
  const Id type(H5Dget_type(*dataset));
  if (H5Tget_size(*type) != 1) return false;
  if (H5Tget_class(*type) != H5T_ENUM) return H5Tget_class(*type) == H5T_BITFIELD;
  int8_t no = 1, yes = 0;
  H5Tenum_valueof(*type, "FALSE", &no);
  H5Tenum_valueof(*type, "TRUE", &yes);
  return H5Tget_nmembers(*type) == 2 && no == 0 && yes == 1;
}

hid_t TransferType(const Id& dataset, StoredType type) {
  return IsBoolean(dataset) ? H5Dget_type(*dataset) : MemoryType(type);
}

std::optional<StoredType> NumberTypeOf(const Id& dataset) {
  if (IsBoolean(dataset)) return StoredType{'u', 1};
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
  const Id type(TransferType(dataset, *stored)), layout(H5Dget_create_plist(*dataset));
  // The library leaves chunks that were never written as they are, if there is no fill value.
  std::fill_n(array.image.samples.get(), Product(dims) * stored->size, std::byte{0});
  if (H5Dread(*dataset, *type, H5S_ALL, H5S_ALL, H5P_DEFAULT, array.image.samples.get()) < 0) {
    for (int i = 0; i < H5Pget_nfilters(*layout); ++i) {
      std::array<char, 32> name{};
      const H5Z_filter_t filter = H5Pget_filter2(*layout, i, nullptr, nullptr, nullptr,
                                                 name.size() - 1, name.data(), nullptr);
      if (H5Zfilter_avail(filter) <= 0) return MissingFilter(filter, name.data());
    }
    return Damaged("its samples cannot be read");
  }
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
