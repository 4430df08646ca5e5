// MATLAB's .mat: which variable holds the image, and in what shape.

#include <algorithm>

#include "client/formats/arrays/mat_versions.h"
#include "client/formats/common/axes.h"
#include "client/formats/common/variables.h"

namespace hdfilter::formats {
namespace {

// The most that a variable of version 5 can hold.
constexpr size_t kMaxVersion5Bytes = 2'147'000'000;

// The other variables are copied from `source` when the output is written.
struct MatNative {
  Source source{};
  const MatVersion* version = &kMat5;
  MatVariable variable{.name = "data"};
};

// Two variables whose product is `pixels`, as in "nRow is 95 and nCol 95". Empty if there are none.
std::string FindFactors(const MatNative& file, const std::vector<MatVariable>& variables,
                        double pixels) {
  std::vector<std::pair<std::string, double>> scalars;
  for (const MatVariable& variable : variables) {
    if (!variable.type || Count(variable.dims) != 1) continue;
    const absl::StatusOr<Array> scalar = file.version->read(file.source, variable, {});
    if (!scalar.ok()) continue;
    const double value = ToNumbers(*scalar).front();
    if (!(value > 1)) continue;
    for (const auto& [name, other] : scalars) {
      if (other * value != pixels) continue;
      return absl::StrCat(name, " is ", other, " and ", variable.name, " ", value);
    }
    scalars.emplace_back(variable.name, value);
  }
  return "";
}

// A matrix that lists an image's pixels along one axis must not be taken for the image.
absl::Status CheckNotUnfolded(const MatNative& file, const std::vector<MatVariable>& variables,
                              const MatVariable& matrix) {
  if (matrix.dims.size() != 2 || std::ranges::min(matrix.dims) == 1) return absl::OkStatus();
  const auto [bands, pixels] = std::ranges::minmax(matrix.dims);
  const std::string factors = FindFactors(file, variables, static_cast<double>(pixels));
  if (factors.empty() && (pixels < 1024 || pixels / 10 < bands)) return absl::OkStatus();
  return Invalid(matrix.name, " is ", ToString(matrix.dims),
                 ", which looks like a matrix of bands and pixels: give the image's size with ",
                 "--shape ROWS,COLUMNS", factors.empty() ? "" : " (" + factors + ")",
                 ", or give --axes yx if it is an image already");
}

bool Recognize(const Source& source) {
  return source.bytes.size() >= 128 && source.bytes.starts_with("MATLAB ");
}

absl::StatusOr<Array> ReadMat(const Source& source, const ReadOptions& options) {
  // The version is 0x0100 or 0x0200, in either byte order.
  MatNative file{source, source.bytes[124] + source.bytes[125] == 2 ? &kMat73 : &kMat5};
  ASSIGN_OR_RETURN(const std::vector<MatVariable> variables, file.version->list(source));
  std::vector<Variable> arrays;
  for (const auto& [name, dims, type, offset] : variables) {
    if (type && Count(dims) != 0) arrays.push_back({name, ToString(dims), Count(dims)});
  }
  ASSIGN_OR_RETURN(const std::string name, ChooseVariable(arrays, options));
  const MatVariable& chosen = *std::ranges::find_if(variables, [&](const MatVariable& variable) {
    return variable.type && variable.name == name;
  });
  if (options.shape.empty() && options.axes.empty() && options.like == nullptr) {
    RETURN_IF_ERROR(CheckNotUnfolded(file, variables, chosen));
  }
  ASSIGN_OR_RETURN(Array array, file.version->read(source, chosen, options));
  file.variable = chosen;

  array.pixel_order = Order::kColumnMajor;
  Metadata& metadata = array.image.metadata;
  metadata.variable = name;
  metadata.native = file;
  if (variables.size() > 1) metadata.native_name = "other variables";
  return array;
}

absl::Status WriteMat(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const auto* native = output.native<MatNative>();
  const Layout layout = LayoutFor(info, output.metadata);
  MatNative file = native != nullptr ? *native : MatNative();
  MatVariable variable{file.variable.name, layout.dims, Stored(info.type), file.variable.offset};
  Dims strides = Strides(layout.dims, Order::kColumnMajor);
  if (native != nullptr && layout.pixel_axis) {
    variable.dims = {info.pixels(), info.channels};
    if (layout.pixel_axis == 1) {
      std::swap(variable.dims[0], variable.dims[1]);
      for (int64_t& stride : strides) stride *= info.channels;
      strides.back() = 1;
    }
  }
  if (variable.dims.size() == 1) variable.dims.push_back(1);
  if (file.version == &kMat5 && info.bytes() > kMaxVersion5Bytes) {
    if (native != nullptr && !output.metadata.native_name.empty()) {
      return Invalid("the result is too large for the input's MAT version: write to .npy");
    }
    file = {.version = &kMat73};
  }
  ASSIGN_OR_RETURN(const Buffer samples, Unarrange(output.tensor, layout, strides));
  return file.version->write(output.path, variable, samples.get(), file.source);
}

}  // namespace

std::string MatHeader(const std::string& version, char version_code) {
  std::string header = "MATLAB " + version + " MAT-file, Created by: hdfilter";
  if (version_code == 2) header += " HDF5 schema 1.00 .";
  header.resize(116, ' ');
  return header.append(9, '\0') + version_code + "IM";
}

const Format& MatFormat() {
  static const Format format{"MATLAB",  {".mat"}, {.min_axes = 1, .max_axes = 3},
                             Recognize, ReadMat,  WriteMat};
  return format;
}

}  // namespace hdfilter::formats
