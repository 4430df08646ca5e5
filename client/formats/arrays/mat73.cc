// MATLAB's version 7.3: an HDF5 file behind a header, with each array's axes reversed.

#include <algorithm>
#include <fstream>

#include "client/formats/arrays/mat_versions.h"
#include "client/formats/catalogues/hdf5_ids.h"

namespace hdfilter::formats {
namespace {

constexpr char kClassAttribute[] = "MATLAB_class";

std::string ClassName(StoredType type) {
  if (type.kind == 'f') return type.size == 4 ? "single" : "double";
  return absl::StrCat(type.kind == 'u' ? "uint" : "int", 8 * type.size);
}

// Text, empty arrays and objects are stored as numbers too. Samples that another file holds are
// never read.
bool IsPlainArray(const Id& dataset) {
  if (!IsLocal(dataset)) return false;
  const Id attribute(H5Aopen(*dataset, kClassAttribute, H5P_DEFAULT));
  const Id type(H5Aget_type(*attribute));
  if (H5Tis_variable_str(*type) > 0) return true;
  std::string name(H5Aget_storage_size(*attribute), '\0');
  H5Aread(*attribute, *type, name.data());
  return !name.starts_with("char") && H5Aexists(*dataset, "MATLAB_empty") == 0 &&
         H5Aexists(*dataset, "MATLAB_object_decode") == 0;
}

herr_t AddVariable(hid_t root, const char* name, const H5L_info_t* link, void* variables) {
  if (*name == '#' || link->type != H5L_TYPE_HARD) return 0;
  MatVariable& variable = static_cast<std::vector<MatVariable>*>(variables)->emplace_back();
  variable.name = name;
  const Id dataset(H5Dopen2(root, name, H5P_DEFAULT));
  if (!IsPlainArray(dataset)) return 0;
  variable.dims = DimsOf(dataset);
  std::ranges::reverse(variable.dims);
  variable.type = NumberTypeOf(dataset);
  return 0;
}

absl::StatusOr<std::vector<MatVariable>> List(const Source& source) {
  SetUpHdf5();
  const Id file(H5Fopen(source.path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
  std::vector<MatVariable> variables;
  if (H5Literate(*file, H5_INDEX_NAME, H5_ITER_INC, nullptr, AddVariable, &variables) < 0) {
    return Damaged("HDF5 cannot open it");
  }
  return variables;
}

absl::StatusOr<Array> ReadVariable(const Source& source, const MatVariable& variable,
                                   const ReadOptions& options) {
  const Id file(H5Fopen(source.path.c_str(), H5F_ACC_RDONLY, H5P_DEFAULT));
  const Id dataset(H5Dopen2(*file, variable.name.c_str(), H5P_DEFAULT));
  ASSIGN_OR_RETURN(Array array, ReadDataset(dataset, variable.dims, Order::kColumnMajor, options));
  RETURN_IF_ERROR(Decode(*variable.type, array));
  return array;
}

absl::Status CreateEmpty(const Path& path) {
  const Id properties(H5Pcreate(H5P_FILE_CREATE));
  H5Pset_userblock(*properties, 512);
  const bool created =
      H5Fclose(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, *properties, H5P_DEFAULT)) >= 0;
  std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
  file << MatHeader("7.3", 2) << std::flush;
  return created && file ? absl::OkStatus() : WriteError(errno);
}

// Replacing one variable in a copy of the file keeps all others, whatever they are.
absl::Status WriteVariable(const Path& path, const MatVariable& variable, std::byte* samples,
                           const Source& original) {
  SetUpHdf5();
  RETURN_IF_ERROR(original.bytes.empty() ? CreateEmpty(path) : WriteFile(path, {original.bytes}));
  const Id file(H5Fopen(path.c_str(), H5F_ACC_RDWR, H5P_DEFAULT));
  H5Ldelete(*file, variable.name.c_str(), H5P_DEFAULT);
  const std::vector<hsize_t> dims(variable.dims.rbegin(), variable.dims.rend());
  const Id space(H5Screate_simple(dims.size(), dims.data(), nullptr));
  const Id type(MemoryType(*variable.type));
  const Id dataset(H5Dcreate2(*file, variable.name.c_str(), *type, *space, H5P_DEFAULT, H5P_DEFAULT,
                              H5P_DEFAULT));
  if (!WriteTextAttribute(dataset, kClassAttribute, ClassName(*variable.type)).ok() ||
      H5Dwrite(*dataset, *type, H5S_ALL, H5S_ALL, H5P_DEFAULT, samples) < 0 ||
      H5Fflush(*file, H5F_SCOPE_LOCAL) < 0) {
    return CannotWrite("HDF5 failed");
  }
  return absl::OkStatus();
}

}  // namespace

const MatVersion kMat73 = {List, ReadVariable, WriteVariable};

}  // namespace hdfilter::formats
