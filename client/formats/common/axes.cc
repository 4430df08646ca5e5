#include "client/formats/common/axes.h"

#include <algorithm>
#include <functional>
#include <numeric>
#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

constexpr int kChannelRank = 3;

// Where axis `i` goes: 0, 1 and 2 for z, y and x, then kChannelRank.
int Rank(const std::string& axes, size_t i) {
  if (axes[i] == 't') return axes.find('z') == std::string::npos ? 0 : kChannelRank;
  return static_cast<int>(std::string_view("zyxc").find(axes[i]));
}

absl::Status CheckAxes(const std::string& axes, const Dims& dims) {
  const auto repeated = [&](char axis) { return std::ranges::count(axes, axis) > 1; };
  if (axes.find_first_not_of("tzyxc") != std::string::npos ||
      axes.find_first_not_of('c') == std::string::npos ||
      std::ranges::any_of(std::string_view("tzyx"), repeated)) {
    return Invalid("--axes is ", axes,
                   ": use z, y, x and t at most once each, and c for channels, as in yxc or zyx");
  }
  if (axes.size() != dims.size()) {
    return Invalid("--axes ", axes, " names ", axes.size(), " axes but the file has ", dims.size(),
                   " (", ToString(dims), "): give one letter for each");
  }
  return absl::OkStatus();
}

// The axes of a bare array: its companion's if they give the same shape, else the usual ones.
std::string AssumeAxes(const Dims& dims, const ReadOptions& options) {
  const Image* like = options.like;
  const std::vector<std::string> usual = {"", "x", "yx", "yxc", "zyxc"};
  if (like != nullptr) {
    std::string spatial = like->metadata.layout.axes;
    std::erase(spatial, 'c');
    const std::string plain = std::string("zyx").substr(3 - like->info.shape.size());
    for (const std::string& axes :
         {like->metadata.layout.axes, spatial, spatial + "c", plain, plain + "c", "c" + plain}) {
      if (!CheckAxes(axes, dims).ok()) continue;
      TensorInfo info;
      SetShape({.dims = dims, .axes = axes}, info);
      const bool covers = std::ranges::equal(info.shape, like->info.shape, std::greater_equal());
      if (info.shape == like->info.shape || (options.may_be_larger && covers)) return axes;
    }
  }
  return dims.size() < usual.size() ? usual[dims.size()] : "";
}

// Turns a matrix of bands by pixels, or of pixels by bands, into an image of `shape`.
absl::Status Unfold(Array& array, Dims shape) {
  Layout& layout = array.layout();
  const Dims matrix = layout.dims;
  absl::Status mismatch =
      Invalid("--shape ", ToString(shape), " does not fit its array of ", ToString(matrix),
              ": it must give the rows and columns of the pixels along one axis of a matrix");
  if (matrix.size() != 2 || std::ranges::min(shape) < 1 || Count(shape) > Count(matrix)) {
    return mismatch;
  }
  // People often give the whole cube's shape.
  if (Product(shape) == Product(matrix) && shape.size() > 2 &&
      std::ranges::count(matrix, shape.back()) > 0) {
    shape.pop_back();
  }
  const int pixels = matrix[1] == Product(shape) ? 1 : 0;
  if (matrix[pixels] != Product(shape) || shape.size() > 3) return mismatch;

  Dims strides = Strides(shape, array.pixel_order);
  for (int64_t& stride : strides) stride *= array.strides[pixels];
  strides.push_back(array.strides[1 - pixels]);
  array.strides = strides;
  layout.axes = std::string("zyxc").substr(3 - shape.size());
  layout.dims = shape;
  layout.dims.push_back(matrix[1 - pixels]);

  layout.pixel_axis = pixels;
  return absl::OkStatus();
}

// Whether the last axis, which is taken for channels, is more likely the width of the pictures: it
// is long, and either as long as the axis before it, or another axis is much shorter than both.
bool LooksMisread(const Layout& layout) {
  constexpr int64_t kColours = 4, kFewChannels = 16;
  if (!layout.axes.ends_with('c') || layout.dims.back() <= kFewChannels) return false;
  const int64_t channels = layout.dims.back();
  const std::span spatial(layout.dims.data(), layout.dims.size() - 1);
  const auto [shortest, longest] = std::ranges::minmax(spatial);
  return shortest <= kColours || 2 * shortest <= std::min(longest, channels) ||
         (channels == spatial.back() && shortest != longest);
}

absl::Status NameAxes(Array& array, const ReadOptions& options) {
  Layout& layout = array.layout();
  const std::string& declared = layout.declared_axes;
  if (!options.shape.empty()) {
    if (!options.axes.empty()) return Invalid("--shape implies the axes: leave out --axes");
    if (!declared.empty()) return Invalid("it states its own shape: leave out --shape");
    return Unfold(array, options.shape);
  }
  if (!options.axes.empty()) {
    layout.axes = absl::AsciiStrToLower(options.axes);
    layout.assumed = false;
    RETURN_IF_ERROR(CheckAxes(layout.axes, layout.dims));
    if (array.planar && declared == "yxc" && layout.axes.ends_with("yx")) {
      std::ranges::rotate(layout.dims, layout.dims.end() - 1);
      std::ranges::rotate(array.strides, array.strides.end() - 1);
      layout.declared_axes = "cyx";
    }
    if (!declared.empty() && (layout.axes.find('x') != declared.find('x') ||
                              layout.axes.find('y') != declared.find('y'))) {
      array.image.warnings.push_back(absl::StrCat("its axes are ", declared, " (",
                                                  ToString(layout.dims), "), so --axes ",
                                                  layout.axes, " renames its rows or columns"));
    }
    return absl::OkStatus();
  }
  if (!declared.empty()) {
    layout.axes = declared;
    return absl::OkStatus();
  }
  if (options.like != nullptr && !options.may_be_larger &&
      layout.dims != options.like->info.shape && Unfold(array, options.like->info.shape).ok()) {
    return absl::OkStatus();
  }
  layout.axes = AssumeAxes(layout.dims, options);
  layout.assumed = true;
  if (layout.axes.empty()) {
    return Invalid("it has ", layout.dims.size(), " axes (", ToString(layout.dims),
                   "): name them with --axes, using c for each that is not spatial");
  }
  if (options.like == nullptr && LooksMisread(layout)) {
    array.image.warnings.push_back(absl::StrCat(
        "its ", ToString(layout.dims), " array is taken to have ", layout.dims.back(),
        " channels: if they come first, give --axes ",
        layout.dims.size() == 3 ? "cyx, and for a grey volume --axes zyx" : "czyx or zcyx"));
  }
  return absl::OkStatus();
}

// The indices of the layout's axes in the order of the arranged tensor.
std::vector<size_t> ArrangedOrder(const Layout& layout) {
  std::vector<size_t> order(layout.axes.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](size_t i) { return std::pair(Rank(layout.axes, i), i); });
  return order;
}

}  // namespace

void SetShape(const Layout& layout, TensorInfo& info) {
  info.shape.clear();
  info.channels = 1;
  for (const size_t i : ArrangedOrder(layout)) {
    if (Rank(layout.axes, i) == kChannelRank) {
      info.channels *= layout.dims[i];
    } else {
      info.shape.push_back(layout.dims[i]);
    }
  }
}

Layout ResizeLayout(Layout layout, const Dims& shape) {
  const std::vector<size_t> order = ArrangedOrder(layout);
  for (size_t i = 0; i < shape.size(); ++i) layout.dims[order[i]] = shape[i];
  layout.pixel_axis.reset();
  return layout;
}

Dims ArrangedStrides(const Layout& layout) {
  std::vector<size_t> order = ArrangedOrder(layout);
  std::ranges::reverse(order);
  Dims strides(order.size());
  int64_t stride = 1;
  for (const size_t i : order) {
    strides[i] = stride;
    stride *= layout.dims[i];
  }
  return strides;
}

absl::StatusOr<Image> Arrange(Array array, const ReadOptions& options) {
  RETURN_IF_ERROR(NameAxes(array, options));
  Image& image = array.image;
  const Layout& layout = array.layout();
  SetShape(layout, image.info);
  if (!layout.declared_axes.empty() && layout.axes != layout.declared_axes) {
    image.metadata.rgb = false;
    image.info.alpha_channel.reset();
    image.info.pass_through_channels.clear();
    std::vector<double>& voxel_size = image.metadata.voxel_size;
    if (voxel_size.size() > image.info.shape.size()) {
      voxel_size.erase(voxel_size.begin(), voxel_size.end() - std::ssize(image.info.shape));
    }
  }
  RETURN_IF_ERROR(Validate(image.info, "its array"));

  // A reader that cannot know the channels describes them all as one band.
  if (std::vector<Band>& bands = image.metadata.bands;
      bands.size() == 1 && bands[0].name.empty() && image.info.channels <= UINT16_MAX) {
    bands.resize(image.info.channels, Band(bands[0]));
  }
  const Dims strides = ArrangedStrides(layout);
  if (strides != array.strides) {
    ASSIGN_OR_RETURN(Buffer arranged, Allocate(image.info.bytes()));
    CopyStrided(layout.dims, SizeOf(image.info.type), image.samples.get(), array.strides,
                arranged.get(), strides);
    image.samples = std::move(arranged);
  }
  return std::move(image);
}

Layout LayoutFor(const TensorInfo& info, const Metadata& metadata) {
  TensorInfo source;
  SetShape(metadata.layout, source);
  if (source.shape == info.shape && source.channels == info.channels) return metadata.layout;
  Layout layout{.dims = info.shape, .axes = std::string("zyx").substr(3 - info.shape.size())};
  if (info.channels > 1) {
    layout.dims.push_back(info.channels);
    layout.axes += 'c';
  }
  return layout;
}

bool IsFilm(const TensorInfo& info, const Metadata& metadata) {
  return info.shape.size() == 3 && LayoutFor(info, metadata).axes.find('z') == std::string::npos;
}

absl::StatusOr<Buffer> Unarrange(const TensorView& tensor, const Layout& layout,
                                 const Dims& strides) {
  ASSIGN_OR_RETURN(Buffer samples, Allocate(tensor.bytes.size()));
  CopyStrided(layout.dims, SizeOf(tensor.info.type), tensor.bytes.data(), ArrangedStrides(layout),
              samples.get(), strides);
  return samples;
}

}  // namespace hdfilter::formats
