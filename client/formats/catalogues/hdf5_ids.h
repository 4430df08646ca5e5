// The use of the HDF5 library that MATLAB 7.3, NetCDF-4 and plain HDF5 files share.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_HDF5_IDS_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_HDF5_IDS_H_

#include <hdf5.h>

#include <optional>

#include "client/formats/common/samples.h"

namespace hdfilter::formats {

// Owns an identifier. HDF5's functions fail cleanly on an invalid one, so a chain of calls needs
// only its last result checked.
class Id {
 public:
  explicit Id(hid_t id) : id_(id) {}
  Id(const Id&) = delete;
  ~Id() {
    if (id_ >= 0) H5Idec_ref(id_);
  }

  hid_t operator*() const { return id_; }

 private:
  hid_t id_;
};

// Call this before any other use of the library.
void SetUpHdf5();

hid_t MemoryType(StoredType type);

// Whether the samples lie in the dataset's own file. Ask this first: for any other dataset, even
// asking for its size may open other files.
bool IsLocal(const Id& dataset);

Dims DimsOf(const Id& dataset);

// h5py's enumeration of FALSE and TRUE, or PyTables' field of 8 bits.
bool IsBoolean(const Id& dataset);

// Unset unless the dataset holds real numbers or booleans, which are bytes.
std::optional<StoredType> NumberTypeOf(const Id& dataset);

// The type in which samples of `type` pass to and from the dataset.
hid_t TransferType(const Id& dataset, StoredType type);

// Reads the samples into an array of `dims`, which are the dataset's own or those reversed. They
// are not decoded.
absl::StatusOr<Array> ReadDataset(const Id& dataset, const Dims& dims, Order order,
                                  const ReadOptions& options);

absl::Status WriteTextAttribute(const Id& object, const std::string& name, const std::string& text);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_HDF5_IDS_H_
