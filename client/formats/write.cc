#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cmath>
#include <cstring>

#include "absl/strings/str_join.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/foreign.h"
#include "client/formats/common/losses.h"
#include "client/formats/common/samples.h"
#include "client/formats/format.h"
#include "client/formats/formats.h"
#include "client/formats/scans/dicom.h"
#include "client/formats/scans/nifti.h"

namespace hdfilter::formats {
namespace {

// How a tensor will be written.
struct WritePlan {
  const Format* format = nullptr;
  Path target{};
  // As the format's writer will get it.
  TensorInfo info{};
  // The user renamed the source's axes, and the output gets the source's names back.
  bool restore_axes = false;
  // As the format's writer will get it, and what the output keeps of it.
  Metadata metadata{};
  int keeps = 0;
  // Set if the samples are stretched from these levels to the whole range of their type.
  std::optional<Levels> stretched{};
};

std::string TypeName(DataType type) { return std::string(Name(type)); }

// The first type of `capacity` that holds every value of `type`.
std::optional<DataType> TypeFor(const Capacity& capacity, DataType type) {
  if (capacity.types.empty() || std::ranges::count(capacity.types, type) > 0) return type;
  for (const DataType wider : capacity.types) {
    const char from = Stored(type).kind, to = Stored(wider).kind;
    if (SizeOf(wider) > SizeOf(type) && (to == 'f' || from == 'u' || from == to)) return wider;
  }
  return std::nullopt;
}

// What it is about the tensor that a format cannot hold. Empty if it fits.
std::string Misfit(const Capacity& capacity, const TensorInfo& info) {
  if (info.shape.size() > capacity.max_axes) return "a volume";
  if (info.channels < capacity.min_channels || info.channels > capacity.max_channels ||
      (info.channels == 2 && !capacity.two_channels)) {
    return absl::StrCat(info.channels, info.channels == 1 ? " channel" : " channels",
                        info.alpha_channel ? " with alpha" : "");
  }
  if (std::ranges::max(info.shape) > capacity.max_extent) {
    return absl::StrCat("more than ", capacity.max_extent, " pixels along an axis");
  }
  if (!TypeFor(capacity, info.type)) return TypeName(info.type) + " samples";
  return "";
}

// Whether an input of any format can be written so.
bool IsForAnyInput(const Format& format) {
  return format.write != nullptr && !format.extensions.empty() && &format != &DicomFormat();
}

absl::Status CheckCapacity(const Format& format, const TensorInfo& info) {
  const std::string misfit = Misfit(format.capacity, info);
  if (misfit.empty()) return absl::OkStatus();
  std::vector<std::string> others;
  for (const Format* other : AllFormats()) {
    if (IsForAnyInput(*other) && Misfit(other->capacity, info).empty()) {
      others.push_back(other->extensions.front());
    }
  }
  const std::string conversion =
      misfit.ends_with("samples") ? ", or give --dtype " + TypeName(format.capacity.types.back()) +
                                        " (which does not rescale)"
                                  : "";
  return Invalid(format.name, " cannot hold ", misfit, ": write to one of ",
                 absl::StrJoin(others, ", "), conversion);
}

// The extensions .hdr and .img stand for ENVI, and for the pairs of NIfTI and Analyze.
bool NamesPair(const Path& path, const TensorInfo& info, const Metadata& metadata) {
  const std::string extension = LowerName(path.extension());
  if (extension != ".hdr" && extension != ".img") return false;
  return IsNiftiPair(metadata) || (IsNative(NiftiFormat(), metadata) && info.shape.size() == 3);
}

absl::StatusOr<const Format*> ChooseFormat(const Path& path, const TensorInfo& info,
                                           const Metadata& metadata) {
  if (!path.has_filename()) return &FolderFormat();
  if (NamesPair(path, info, metadata)) return &NiftiFormat();
  const Format* named = FormatOfName(path);
  if (named == &DicomFormat()) RETURN_IF_ERROR(CheckDicomFileFits(metadata));
  if (named != nullptr && named->write != nullptr) return named;
  std::vector<std::string> extensions;
  for (const Format* format : AllFormats()) {
    if (IsForAnyInput(*format)) extensions.push_back(format->extensions.front());
  }
  if (const ForeignFormat* foreign = ForeignFormatOfName(path);
      named != nullptr || foreign != nullptr) {
    return Invalid(named != nullptr ? named->name : foreign->name,
                   " cannot be written: end the name, or --out-format, with one of ",
                   absl::StrJoin(extensions, ", "));
  }
  // These have no extension of their own.
  if (IsDicomFolder(metadata) || (IsNative(DicomFormat(), metadata) && !IsFolder(path)))
    return &DicomFormat();
  if (metadata.format == FolderFormat().name) return &FolderFormat();
  if (metadata.format == EnviFormat().name || metadata.format == EsriFormat().name)
    return &EnviFormat();
  if (IsFolder(path)) {
    return Invalid("it is a folder: name a file in it, use --out-dir, or end it with / to get one ",
                   "image per band");
  }
  return Invalid("its name does not tell the format: end it with one of ",
                 absl::StrJoin(extensions, ", "), ", or with / for a folder of bands");
}

absl::Status CheckTarget(const Path& target, bool folder) {
  std::error_code error;
  if (std::filesystem::exists(target, error)) {
    if (folder ? !IsFolder(target) : !IsFile(target)) {
      return Invalid("it exists and is not a ", folder ? "folder" : "file",
                     ": choose another name");
    }
    if (access(target.c_str(), W_OK) != 0) return Invalid("it exists and is read-only");
    if (folder) return absl::OkStatus();
  }
  if (!IsFolder(target.parent_path())) return Invalid("its folder does not exist: create it first");
  if (access(target.parent_path().c_str(), W_OK) != 0) {
    return Invalid("cannot write in its folder: ", std::strerror(errno));
  }
  return absl::OkStatus();
}

absl::StatusOr<WritePlan> PlanWrite(const Path& path, const TensorInfo& info,
                                    const Metadata& metadata) {
  if (path.empty()) return Invalid("the output's name is empty");
  WritePlan plan{.info = info};
  ASSIGN_OR_RETURN(plan.format, ChooseFormat(path, info, metadata));
  // A link is followed, not replaced.
  std::error_code error;
  plan.target = std::filesystem::weakly_canonical(std::filesystem::absolute(path), error);
  if (error) return Invalid(error.message());
  if (!plan.target.has_filename()) plan.target = plan.target.parent_path();
  const bool series = plan.format == &DicomFormat() && IsDicomFolder(metadata) &&
                      (IsFolder(plan.target) || FormatOfName(plan.target) != &DicomFormat());
  RETURN_IF_ERROR(CheckTarget(plan.target, series || plan.format == &FolderFormat()));

  const Layout layout = LayoutFor(info, metadata);
  plan.restore_axes = IsNative(*plan.format, metadata) && !layout.declared_axes.empty() &&
                      layout.declared_axes != layout.axes;
  if (plan.restore_axes) SetShape({.dims = layout.dims, .axes = layout.declared_axes}, plan.info);
  RETURN_IF_ERROR(CheckCapacity(*plan.format, plan.info));
  plan.info.type = *TypeFor(plan.format->capacity, info.type);
  if (plan.info.shape.size() < plan.format->capacity.min_axes) {
    plan.info.shape.insert(plan.info.shape.begin(), 1);
  }
  plan.metadata = metadata;
  if (plan.restore_axes) plan.metadata.layout.axes = layout.declared_axes;
  plan.keeps = plan.format->adapt != nullptr
                   ? plan.format->adapt(plan.info, plan.target, plan.metadata)
                   : plan.format->capacity.keeps;
  // The values of a map are measurements, whatever they look like.
  if (plan.format->capacity.full_range && (plan.keeps & kKeepsLevels) == 0 && metadata.levels &&
      metadata.levels->type == info.type && !metadata.georeference) {
    plan.stretched = std::exchange(plan.metadata.levels, std::nullopt);
  }
  return plan;
}

// Stretches the samples between `levels` to the whole range of their type, or else clips them.
absl::StatusOr<Buffer> FitLevels(std::span<const std::byte> bytes, const TensorInfo& info,
                                 const Levels& levels, bool stretch) {
  ASSIGN_OR_RETURN(Buffer fitted, Allocate(bytes.size()));
  const double top = std::max(levels.black, levels.white), full = FullScale(info.type);
  for (int64_t i = 0, count = info.pixels() * info.channels; i < count; ++i) {
    const double value = std::min(SampleAt(bytes.data(), info.type, i), top);
    const bool inverted = levels.black > levels.white && i % info.channels != info.alpha_channel;
    SetSample(fitted.get(), info.type, i,
              stretch ? (inverted ? top - value : value) * full / top : value);
  }
  return fitted;
}

// Most libraries do not say why a write failed. So this asks the disk for the room that the files
// might have needed, and blames it if there is none.
absl::Status NameCause(const absl::Status& failure, const Staging& staging, size_t sample_bytes) {
  if (!absl::IsUnknown(failure)) return failure;
  constexpr size_t kHeaderBytes = 1 << 20;
  size_t room = sample_bytes + kHeaderBytes;
  std::error_code ignored;
  for (const Path& file : ListFiles(staging.folder()))
    room += std::filesystem::file_size(file, ignored);
  const int probe =
      open((staging.folder() + "/.room").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
  const int error = probe < 0 ? errno : posix_fallocate(probe, 0, static_cast<off_t>(room));
  if (probe >= 0) close(probe);
  return error == ENOSPC || error == EDQUOT || error == EFBIG ? WriteError(error) : failure;
}

absl::StatusOr<Staging> StageAny(const Path& path, const TensorView& tensor,
                                 const Metadata& metadata, const WriteOptions& options) {
  ASSIGN_OR_RETURN(WritePlan plan, PlanWrite(path, tensor.info, metadata));
  Metadata& written = plan.metadata;
  std::span<const std::byte> bytes = tensor.bytes;
  Buffer samples;
  if (plan.restore_axes) {
    ASSIGN_OR_RETURN(samples, Unarrange(tensor, metadata.layout, ArrangedStrides(written.layout)));
    bytes = {samples.get(), bytes.size()};
  }
  if (written.levels && (written.levels->type != plan.info.type ||
                         (!IsNative(*plan.format, written) && (plan.keeps & kKeepsLevels) == 0))) {
    written.levels.reset();
  }
  if (plan.stretched || written.levels) {
    ASSIGN_OR_RETURN(samples,
                     FitLevels(bytes, tensor.info, *metadata.levels, plan.stretched.has_value()));
    bytes = {samples.get(), bytes.size()};
  }
  if (plan.info.type != tensor.info.type) {
    ASSIGN_OR_RETURN(samples, Convert(bytes, tensor.info.type, plan.info.type));
    bytes = {samples.get(), plan.info.bytes()};
  }
  if (written.bands.size() != plan.info.channels) written.bands.clear();

  // A folder that exists may be a mount point, so its files are staged inside it.
  const bool inside = IsFolder(plan.target);
  ASSIGN_OR_RETURN(Staging staging,
                   Staging::Create(inside ? plan.target : plan.target.parent_path()));
  const Path staged = inside ? Path(staging.folder()) : staging.folder() / plan.target.filename();
  const absl::Status status =
      plan.format->write({staged, plan.target, {plan.info, bytes}, written, options});
  if (!status.ok()) return NameCause(status, staging, bytes.size());
  return staging;
}

}  // namespace

absl::StatusOr<std::vector<std::string>> CheckWritable(const std::string& path,
                                                       const TensorInfo& info,
                                                       const Metadata& metadata) {
  const absl::StatusOr<WritePlan> plan = PlanWrite(path, info, metadata);
  if (!plan.ok()) return About(path, plan.status());
  std::vector<std::string> warnings;

  if (const std::vector<std::string> lost =
          Losses(*plan->format, plan->keeps, plan->target, plan->info, plan->metadata);
      !lost.empty()) {
    warnings.push_back(absl::StrCat(path, ": writing ", plan->format->name, " loses the ",
                                    absl::StrJoin(lost, ", ")));
  }
  if (plan->info.type != info.type) {
    warnings.push_back(absl::StrCat(path, ": ", plan->format->name, " has no ", TypeName(info.type),
                                    ", so the same values are written as ",
                                    TypeName(plan->info.type)));
  }
  if (plan->stretched) {
    warnings.push_back(absl::StrCat(path, ": to look the same, values from ",
                                    plan->stretched->black, " to ", plan->stretched->white,
                                    " are stretched to run from 0 to ", FullScale(info.type)));
  }
  if (IsNative(*plan->format, plan->metadata) && !metadata.coarser_levels.empty()) {
    warnings.push_back(absl::StrCat(
        path,
        ": what looks like a pyramid is copied, and still shows the unfiltered picture: make its ",
        ListParts("coarser level", metadata.coarser_levels), " again"));
  }
  for (const std::string sidecar : {".aux.xml", ".ovr", ".msk"}) {
    if (IsFile(path + sidecar)) {
      warnings.push_back(absl::StrCat(path, sidecar, " describes an earlier file: delete it"));
    }
  }
  return warnings;
}

absl::StatusOr<Staging> Stage(const std::string& path, const TensorView& tensor,
                              const Metadata& metadata, const WriteOptions& options) {
  absl::StatusOr<Staging> staging = StageAny(path, tensor, metadata, options);
  if (!staging.ok()) return About(path, staging.status());
  return staging;
}

absl::Status Write(const std::string& path, const TensorView& tensor, const Metadata& metadata,
                   const WriteOptions& options) {
  ASSIGN_OR_RETURN(Staging staging, Stage(path, tensor, metadata, options));
  return staging.Commit();
}

}  // namespace hdfilter::formats
