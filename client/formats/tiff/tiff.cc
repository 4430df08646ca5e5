// TIFF: one page is a picture or a GeoTIFF, and several are a stack.

#include "client/formats/tiff/tiff.h"

#include <tiff.h>

#include <algorithm>

#include "client/formats/common/axes.h"
#include "client/formats/common/foreign.h"
#include "client/formats/common/losses.h"
#include "client/formats/common/units.h"
#include "client/formats/tiff/geotiff.h"
#include "client/formats/tiff/tiff_colours.h"
#include "client/formats/tiff/tiff_stack.h"
#include "client/formats/tiff/tiff_tags.h"

namespace hdfilter::formats {
namespace {

constexpr uint16_t kImageJCounts = 50838, kImageJData = 50839;
constexpr char kOmeName[] = "OME metadata";

struct TiffNative {
  PageShape shape{};
  StackTags tags{};
  CarriedTags carried{};
  bool premultiplied = false;
  // As Stack has it.
  std::string metadata_name{};
};

absl::Status SelectPages(const std::vector<int>& chosen, TiffContents& contents) {
  std::vector<Page> pages;
  for (const int index : chosen) {
    if (index < 0 || index >= std::ssize(contents.pages)) {
      return Invalid("--pages names page ", index, " but its pages run from 0 to ",
                     contents.pages.size() - 1);
    }
    pages.push_back(contents.pages[index]);
  }
  contents.pages = std::move(pages);
  return absl::OkStatus();
}

absl::Status CheckAlike(const std::vector<Page>& pages) {
  const auto describe = [](const PageShape& shape) {
    return absl::StrCat(shape.height, "x", shape.width, "x", shape.samples, " of ", shape.bits,
                        " bits");
  };
  for (size_t i = 1; i < pages.size(); ++i) {
    if (pages[i].shape == pages[0].shape) continue;
    return Invalid("its ", pages.size(), " pages differ (page 0 is ", describe(pages[0].shape),
                   ", page ", i, " is ", describe(pages[i].shape),
                   "): choose some with --pages, such as --pages 0-", i - 1);
  }
  return absl::OkStatus();
}

// Whether the planes follow the only page: in ImageJ's files over 4 GiB, MetaMorph's and
// tifffile's.
bool PlanesFollow(const TiffContents& contents, const Stack& stack) {
  const Page& page = contents.pages.front();
  return contents.pages.size() == 1 && Product(stack.dims) > 1 && page.shape.depth == 1 &&
         !page.compressed && page.shape.bits % 8 == 0 && stack.metadata_name != kOmeName;
}

absl::StatusOr<Array> ReadFollowingPlanes(const TiffContents& contents, StoredType type,
                                          const Dims& dims, const ReadOptions& options) {
  const Page& page = contents.pages.front();
  type.big_endian = contents.tags.big_endian;
  RETURN_IF_ERROR(CheckSize(dims, type.size, options));
  ASSIGN_OR_RETURN(Array array, DecodeArray(Slice(page.source.bytes, page.data_offset,
                                                  Product(dims) * type.size),
                                            type, dims, Order::kRowMajor, options));
  if (!contents.tags.planar) return array;
  const size_t size = SizeOf(array.image.info.type);
  ASSIGN_OR_RETURN(Buffer interleaved, Allocate(Product(dims) * size));
  CopyStrided(dims, size, array.image.samples.get(),
              {array.strides[0], dims[2], 1, dims[1] * dims[2]}, interleaved.get(), array.strides);
  array.image.samples = std::move(interleaved);
  return array;
}

// The planes' samples in the order plane, y, x, sample.
absl::StatusOr<Array> ReadPlanes(const std::vector<Page>& pages, StoredType type, const Dims& dims,
                                 const ReadOptions& options) {
  const int64_t depth = pages[0].shape.depth;
  if (dims[0] != std::ssize(pages) * depth) {
    return Invalid("its metadata describes ", dims[0], " planes but it has ", pages.size(),
                   " pages, so it is truncated or one of a set: to read these as a plain stack, ",
                   "give --pages 0-", pages.size() - 1);
  }
  ASSIGN_OR_RETURN(Array array, NewStoredArray(type, dims, Order::kRowMajor, options));
  std::byte* samples = array.image.samples.get();
  for (const Page& page : pages) {
    ASSIGN_OR_RETURN(const Dataset dataset, OpenPage(page));
    const auto same = [&](uint16_t id) {
      const Tag *own = page.directory.Find(id), *first = pages[0].directory.Find(id);
      return own == nullptr || first == nullptr || own->big_endian != first->big_endian ||
             own->value == first->value;
    };
    if (TypeOf(dataset) != type || GDALGetRasterCount(dataset.get()) != dims[3] ||
        GDALGetRasterYSize(dataset.get()) != dims[1] ||
        GDALGetRasterXSize(dataset.get()) != dims[2]) {
      return Invalid("its pages differ in their colours: choose some with --pages");
    }
    if (!same(TIFFTAG_PHOTOMETRIC) || !same(TIFFTAG_COLORMAP) || !same(TIFFTAG_GDAL_NODATA)) {
      array.image.warnings = {
          "its pages differ in their palettes, colour spaces or nodata, and the first one's serves "
          "for all: choose some with --pages"};
    }
    if (depth > 1 && dims[3] != page.shape.samples)
      return Invalid(
          "its pages have a depth and subsampled colours, which cannot be read together");
    RETURN_IF_ERROR(depth > 1 ? ReadDeepPage(page, samples) : ReadSamples(dataset, samples));
    samples += depth * array.strides[0] * type.size;
  }
  RETURN_IF_ERROR(Decode(type, array));
  return array;
}

// Divides the planes of an array from ReadPlanes among the axes of the stack.
void NameStackAxes(const Stack& stack, bool planar, Array& array) {
  Layout& layout = array.layout();
  const int64_t height = layout.dims[1], width = layout.dims[2], samples = layout.dims[3];
  layout = {.dims = stack.dims, .declared_axes = stack.axes, .assumed = stack.assumed};
  array.strides = Strides(stack.dims, Order::kRowMajor);
  for (int64_t& stride : array.strides) stride *= height * width * samples;
  const auto add_axis = [&](char axis, int64_t size, int64_t stride) {
    layout.declared_axes += axis;
    layout.dims.push_back(size);
    array.strides.push_back(stride);
  };
  if (planar) add_axis('c', samples, 1);
  add_axis('y', height, width * samples);
  add_axis('x', width, samples);
  if (!planar && samples > 1) add_axis('c', samples, 1);
}

absl::StatusOr<Array> ReadStack(const TiffContents& contents, const Stack& stack,
                                const Dataset& first, const ReadOptions& options) {
  const Page& page = contents.pages.front();
  const Dims dims = {Product(stack.dims), page.shape.height, page.shape.width,
                     GDALGetRasterCount(first.get())};
  ASSIGN_OR_RETURN(Array array, PlanesFollow(contents, stack)
                                    ? ReadFollowingPlanes(contents, TypeOf(first), dims, options)
                                    : ReadPlanes(contents.pages, TypeOf(first), dims, options));
  Image& image = array.image;
  Metadata& metadata = image.metadata;
  std::vector<uint16_t> used = ReadCommonTags(page, first, image);
  TiffNative native{
      .shape = page.shape, .tags = contents.tags, .metadata_name = stack.metadata_name};
  StackTags& tags = native.tags;
  ASSIGN_OR_RETURN(
      const TiffColours colours,
      ReadColours(page, /*keep_indices=*/!stack.metadata_name.empty(), options, array));
  const int64_t samples = native.shape.samples = array.layout().dims.back();
  // GDAL adds alpha to the colours that it converts.
  if (dims[3] == 4 && page.shape.samples == 3) image.info.alpha_channel = 3;
  if (metadata.rgb || colours.converted)
    tags.photometric = metadata.rgb ? PHOTOMETRIC_RGB : PHOTOMETRIC_MINISBLACK;
  if (samples != page.shape.samples)
    tags.extra_samples.assign(samples - (metadata.rgb ? 3 : 1), EXTRASAMPLE_UNSPECIFIED);
  native.premultiplied = colours.premultiplied;
  if (image.info.alpha_channel == samples - 1 && !tags.extra_samples.empty() &&
      !native.premultiplied) {
    tags.extra_samples.back() =
        options.filter_alpha ? EXTRASAMPLE_UNSPECIFIED : EXTRASAMPLE_UNASSALPHA;
  }
  tags.description = samples == page.shape.samples ? stack.description : "";
  tags.planar &= samples > 1;
  NameStackAxes(stack, tags.planar, array);

  TensorInfo declared;
  SetShape({.dims = array.layout().dims, .axes = array.layout().declared_axes}, declared);
  if (declared.channels != samples) {
    if (native.premultiplied) tags.extra_samples.back() = EXTRASAMPLE_UNASSALPHA;
    metadata.rgb = native.premultiplied = false;
    image.info.alpha_channel.reset();
  }
  if (!stack.voxel_size.empty()) {
    const bool has_z = stack.axes.find('z') != std::string::npos;
    SetVoxelSize({stack.voxel_size.begin() + !has_z, stack.voxel_size.end()}, stack.voxel_unit,
                 metadata);
    metadata.dots_per_inch.reset();
  }
  metadata.frame_seconds = stack.frame_seconds;
  metadata.bands = {stack.calibration};
  if (std::ranges::any_of(contents.pages, [](const Page& p) { return p.mask_offset.has_value(); }))
    NoteDropped("masks", metadata);
  NoteCarried(stack.metadata_name, metadata);
  used.insert(used.end(), colours.used_tags.begin(), colours.used_tags.end());
  used.insert(used.end(), {kImageJCounts, kImageJData});
  if (stack.metadata_name.starts_with("ImageJ")) used.resize(used.size() - 2);
  native.carried = SortTags(contents.pages, used, metadata);
  // Each plane becomes a page, which needs the colour table of the one that stood for it.
  if (dims[0] != std::ssize(contents.pages)) {
    std::vector<Tag> table;
    std::ranges::copy_if(native.carried.pages[0], std::back_inserter(table),
                         [](const Tag& tag) { return tag.id == TIFFTAG_COLORMAP; });
    native.carried.pages.resize(dims[0], table);
  }
  metadata.native = std::move(native);
  return array;
}

bool Recognize(const Source& source) { return TiffStructure::Recognize(source.bytes); }

absl::StatusOr<Array> ReadPages(const TiffContents& contents, const Stack& stack,
                                const ReadOptions& options) {
  RETURN_IF_ERROR(CheckAlike(contents.pages));
  std::vector<Path> sidecars;
  const Page& page = contents.pages.front();
  ASSIGN_OR_RETURN(const Dataset first, OpenPage(page, &sidecars));
  const bool single = contents.pages.size() == 1 && Product(stack.dims) == 1 &&
                      (stack.metadata_name.empty() || ReadGeoreference(first));
  ASSIGN_OR_RETURN(Array array, single ? ReadGeoTiff(page, first, stack.description, options)
                                       : ReadStack(contents, stack, first, options));
  array.sidecars.insert(array.sidecars.end(), sidecars.begin(), sidecars.end());
  return array;
}

// Whether a description says more than the shape of an array.
bool SaysMore(const std::string& description) {
  return DescribesStack(description) &&
         (!description.starts_with("{\"shape\"") || std::ranges::count(description, ':') != 1);
}

absl::StatusOr<Array> ReadTiff(const Source& source, const ReadOptions& options) {
  // Canon marks its raw files, whose first page is a full-sized preview, only in their header.
  if (Slice(source.bytes, 8, 3) == "CR\2") return CameraRaw().Refusal();
  const GdalScope scope;
  ASSIGN_OR_RETURN(const TiffContents whole, ListPages(source));
  TiffContents contents = whole;
  if (!options.pages.empty()) {
    RETURN_IF_ERROR(SelectPages(options.pages, contents));
    contents.tags = contents.pages.front().tags;
  }
  RETURN_IF_ERROR(CheckAlike(contents.pages));
  ASSIGN_OR_RETURN(Stack stack, DescribeStack(contents));
  const int64_t planes_of_set = std::ssize(stack.files);
  if (planes_of_set > 0) {
    contents.tags.description.clear();
    ASSIGN_OR_RETURN(stack, DescribeStack(contents));
  }
  if (!stack.pages.empty()) RETURN_IF_ERROR(SelectPages(stack.pages, contents));
  ASSIGN_OR_RETURN(Array array, ReadPages(contents, stack, options));
  Image& image = array.image;
  if (planes_of_set > 0) {
    image.warnings.push_back(
        absl::StrCat("it holds ", contents.pages.size(), " of the ", planes_of_set,
                     " planes of an OME-TIFF set: to read them all, give their folder"));
  }
  if (whole.unread_pictures > 0)
    image.warnings.push_back(absl::StrCat(
        whole.unread_pictures, " more pictures, which are attached to its pages, are not read"));
  if (stack.description.empty() && SaysMore(whole.tags.description))
    NoteDropped("description of the stack", image.metadata);
  if (!PlanesFollow(contents, stack)) NoteUnlistedBytes(whole, image);
  return array;
}

bool NamesOme(const Path& target) { return LowerName(target.stem()).ends_with(".ome"); }

enum class Kind { kGeoTiff, kSameStack, kNewStack };

Kind KindOfOutput(const TensorInfo& info, const Path& target, const Metadata& metadata) {
  const auto* source = std::any_cast<TiffNative>(&metadata.native);
  const bool ome = NamesOme(target), flat = info.shape.size() == 2;
  // ImageJ's description gives a picture the size of its pixels, but would make pages of its bands.
  const bool sized = !metadata.voxel_unit.empty() && info.channels == (metadata.rgb ? 3 : 1);
  if (flat && (metadata.georeference || (source == nullptr && !ome && !sized)))
    return Kind::kGeoTiff;
  // A stack has no place on the map, so the times or levels of a map become bands, as in GDAL.
  if (metadata.georeference && source == nullptr && !ome &&
      info.shape[0] * info.channels <= UINT16_MAX)
    return Kind::kGeoTiff;
  return source != nullptr && (!ome || source->metadata_name == kOmeName) ? Kind::kSameStack
                                                                          : Kind::kNewStack;
}

int Adapt(const TensorInfo& info, const Path& target, Metadata& metadata) {
  const Kind kind = KindOfOutput(info, target, metadata);
  int keeps = kKeepsNodata | kKeepsProfile | kKeepsXmp;
  if (kind == Kind::kGeoTiff || metadata.voxel_size.empty()) keeps |= kKeepsResolution;
  // One kind of TIFF is as foreign to another as any other format is.
  if (kind == Kind::kNewStack || (kind == Kind::kGeoTiff && !IsGeoTiff(metadata)))
    metadata.native_format = "another kind of TIFF";
  if (kind == Kind::kGeoTiff && info.shape.size() == 3)
    NoteDropped("third axis (each of its planes becomes a band)", metadata);
  if (kind == Kind::kGeoTiff)
    return keeps | kKeepsGeoreference | kKeepsBands | kKeepsBandNames | kKeepsScale | kKeepsItems;
  const bool ome = NamesOme(target);
  if (!ome || !metadata.voxel_unit.empty()) keeps |= kKeepsVoxelSize;
  if (!ome && CommonScale(info, metadata) && SizeOf(info.type) <= 2 &&
      Stored(info.type).kind == 'u')
    keeps |= kKeepsScale;
  return keeps | kKeepsFrameTime;
}

void WithholdTags(Withheld what, Metadata& metadata) {
  if (IsGeoTiff(metadata)) {
    WithholdFromGeoTiff(what, metadata);
  } else if (what == Withheld::kDescriptions) {
    // A stack's description holds its axes among the rest, so it is written anew.
    ForgetNative(metadata);
  } else if (auto* native = std::any_cast<TiffNative>(&metadata.native)) {
    native->carried.Withhold(what);
  }
}

// Lays the tensor out as frames, slices and channels of new pages, and describes those.
Layout LayOutNewStack(const Output& output, TiffNative& native) {
  const TensorInfo& info = output.tensor.info;
  const Layout source = LayoutFor(info, output.metadata);
  const int64_t samples = output.metadata.rgb && info.channels == 3 ? 3 : 1;
  const int64_t outer = info.shape.size() == 3 ? info.shape[0] : 1;
  Layout layout{
      .dims = {1, outer, info.channels / samples, info.shape.end()[-2], info.shape.back(), samples},
      .axes = "czcyxc"};
  if (const size_t time = source.axes.find('t');
      time != std::string::npos && info.shape.size() == 3) {
    if (source.axes.find('z') == std::string::npos) {
      std::swap(layout.dims[0], layout.dims[1]);
      layout.axes = "tccyxc";
    } else if (time < source.axes.find('c') && samples == 1) {
      layout.dims[0] = source.dims[time];
      layout.dims[2] /= source.dims[time];
    }
  }
  native.shape.height = layout.dims[3];
  native.shape.width = layout.dims[4];
  native.shape.samples = samples;
  if (samples == 3) native.tags.photometric = PHOTOMETRIC_RGB;
  DescribeNewStack(NamesOme(output.target), {layout.dims.begin(), layout.dims.begin() + 3},
                   native.shape, info, output.metadata, native.tags);
  return layout;
}

absl::Status WritePlanesAsBands(const Output& output) {
  const TensorInfo& volume = output.tensor.info;
  const int64_t planes = volume.shape[0], channels = volume.channels;
  const TensorInfo info{
      volume.type, {volume.shape[1], volume.shape[2]}, planes * channels, volume.nodata};
  ASSIGN_OR_RETURN(const Buffer samples, Allocate(info.bytes()));
  const Dims dims = {planes, info.pixels(), channels};
  CopyStrided(dims, SizeOf(info.type), output.tensor.bytes.data(), Strides(dims, Order::kRowMajor),
              samples.get(), {channels, info.channels, 1});
  Metadata metadata = output.metadata;
  metadata.rgb = false;
  for (int64_t plane = 1; plane < planes; ++plane)
    std::ranges::copy(output.metadata.bands, std::back_inserter(metadata.bands));
  return WriteGeoTiff(
      {output.path, output.target, {info, {samples.get(), info.bytes()}}, metadata, output.options},
      /*planar=*/true);
}

absl::Status WriteTiff(const Output& output) {
  TensorView tensor = output.tensor;
  const Kind kind = KindOfOutput(tensor.info, output.target, output.metadata);
  if (kind == Kind::kGeoTiff)
    return tensor.info.shape.size() == 3 ? WritePlanesAsBands(output) : WriteGeoTiff(output);
  TiffNative native = kind == Kind::kSameStack ? *output.native<TiffNative>() : TiffNative();
  const Layout layout = kind == Kind::kSameStack ? LayoutFor(tensor.info, output.metadata)
                                                 : LayOutNewStack(output, native);
  Buffer multiplied;
  if (native.premultiplied) {
    ASSIGN_OR_RETURN(multiplied, Convert(tensor.bytes, tensor.info.type, tensor.info.type));
    Premultiply(tensor.info, multiplied.get());
    tensor.bytes = {multiplied.get(), tensor.bytes.size()};
  }
  const GdalScope scope;
  const int64_t planes =
      Product(layout.dims) / native.shape.height / native.shape.width / native.shape.samples;
  native.tags.description = UpdateDescription(native.tags, tensor.info.type, planes);
  native.shape.bits = PackedBits(output.metadata);
  ASSIGN_OR_RETURN(const Buffer samples,
                   Unarrange(tensor, layout, Strides(layout.dims, Order::kRowMajor)));
  RETURN_IF_ERROR(
      WritePages(output, samples.get(), native.shape, native.tags, native.carried.big()));
  return WriteTags(output, native.carried);
}

}  // namespace

absl::StatusOr<std::optional<Array>> ReadOmeSet(const std::vector<Path>& files,
                                                const ReadOptions& options) {
  const GdalScope scope;
  std::map<std::string, Path> paths;
  for (const Path& file : files) paths[file.filename()] = file;
  const auto first = std::ranges::find_if(
      files, [](const Path& file) { return FormatOfName(file) == &TiffFormat(); });
  if (first == files.end()) return std::nullopt;
  absl::StatusOr<TiffContents> set = ListPages(OpenSource(*first).value_or(Source()));
  const absl::StatusOr<Stack> stack = set.ok() ? DescribeStack(*set) : set.status();
  if (!stack.ok() || stack->files.empty() ||
      !std::ranges::all_of(stack->files,
                           [&](const std::string& name) { return paths.contains(name); }))
    return std::nullopt;
  std::map<std::string, std::vector<Page>> pages_of;
  set->pages.clear();
  for (size_t plane = 0; plane < stack->files.size(); ++plane) {
    const std::string& name = stack->files[plane];
    if (!pages_of.contains(name)) {
      const absl::StatusOr<Source> source = OpenSource(paths[name]);
      const absl::StatusOr<TiffContents> contents =
          source.ok() ? ListPages(*source) : source.status();
      if (!contents.ok()) return About(name, contents.status());
      pages_of[name] = contents->pages;
    }
    if (stack->pages[plane] >= std::ssize(pages_of[name]))
      return About(name, Damaged("it lacks a plane of its set"));
    set->pages.push_back(pages_of[name][stack->pages[plane]]);
  }
  ASSIGN_OR_RETURN(Array array, ReadPages(*set, *stack, options));
  for (const auto& [name, pages] : pages_of) array.sidecars.push_back(paths[name]);
  array.image.metadata.native_format = TiffFormat().name;
  return array;
}

const Format& TiffFormat() {
  static const Format format{
      "TIFF",    {".tif", ".tiff"}, {.min_axes = 2, .max_axes = 3, .max_channels = 65535},
      Recognize, ReadTiff,          WriteTiff,
      Adapt,     WithholdTags};
  return format;
}

}  // namespace hdfilter::formats
