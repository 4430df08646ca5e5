#include "client/formats/tiff/tiff_stack.h"

#include <cpl_conv.h>
#include <cpl_minixml.h>

#include <algorithm>
#include <cmath>
#include <cstring>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/formats/common/bytes.h"
#include "client/formats/common/losses.h"
#include "client/formats/common/text.h"
#include "client/formats/common/units.h"
#include "client/formats/maps/gdal.h"

namespace hdfilter::formats {
namespace {

constexpr char kPagesAdvice[] = ": to read pages as a plain stack, choose them with --pages";

// MetaMorph gives six numbers for each plane in this tag.
constexpr uint16_t kMetaMorphPlanes = 33629;

bool IsShaped(const std::string& description) {
  return description.starts_with("shape=") ||
         (description.starts_with('{') && description.find("\"shape\":") != std::string::npos);
}

bool IsImageJ(const std::string& description) { return description.starts_with("ImageJ="); }
bool IsOme(const std::string& description) {
  return description.starts_with('<') && description.find("OME") != std::string::npos &&
         (description.find("Pixels") != std::string::npos ||
          description.find("BinaryOnly") != std::string::npos);
}

// Sizes are capped so that the product of three cannot overflow.
int64_t ParseCount(const std::string& text, int64_t fallback) {
  int64_t count = 0;
  return absl::SimpleAtoi(text, &count) ? std::clamp<int64_t>(count, 0, 1 << 20) : fallback;
}

void AddAxis(char axis, int64_t size, Stack& stack) {
  if (size == 1) return;
  stack.axes += axis;
  stack.dims.push_back(size);
}

std::optional<double> SecondsIn(const std::string& unit) {
  static const std::map<std::string, double> kUnits = {
      {"", 1}, {"s", 1}, {"sec", 1}, {"ms", 1e-3}, {"msec", 1e-3}, {"min", 60}, {"h", 3600}};
  return kUnits.contains(unit) ? std::optional(kUnits.at(unit)) : std::nullopt;
}

// Sets the voxel size from the lengths along z, y and x, of which each may have a unit of its own.
// It takes the unit of x.
void SetLengths(const std::array<std::pair<std::optional<double>, std::string>, 3>& lengths,
                Stack& stack) {
  stack.voxel_unit = lengths[2].second;
  const std::optional<double> common = MetresIn(stack.voxel_unit);
  for (const auto& [length, unit] : lengths) {
    const std::optional<double> own = MetresIn(unit);
    stack.voxel_size.push_back(length ? *length * (own && common ? *own / *common : 1) : 1);
  }
}

Stack DescribeImageJ(const TiffContents& contents) {
  const StackTags& tags = contents.tags;
  Items values;
  for (const absl::string_view line : absl::StrSplit(tags.description, '\n')) {
    values.insert(
        std::pair<std::string, std::string>(absl::StrSplit(line, absl::MaxSplits('=', 1))));
  }
  const int64_t images = ParseCount(values["images"], std::ssize(contents.pages));
  Stack stack{.description = tags.description, .metadata_name = "ImageJ metadata"};
  AddAxis('t', ParseCount(values["frames"], 1), stack);
  AddAxis('z', ParseCount(values["slices"], 1), stack);
  // Its channels may be the samples within each page.
  if (contents.pages.front().shape.samples == 1 || Product(stack.dims) != images) {
    AddAxis('c', ParseCount(values["channels"], 1), stack);
  }
  if (stack.dims.empty() && images > 1) {
    AddAxis('z', images, stack);
    stack.assumed = true;
  }
  if (values.contains("unit") && tags.x_resolution > 0 && tags.y_resolution > 0) {
    const auto unit = [&](const std::string& key) {
      return GuessUtf8(values[values.contains(key) ? key : "unit"]);
    };
    SetLengths({{{ParseNumber(values["spacing"]), unit("zunit")},
                 {1 / tags.y_resolution, unit("yunit")},
                 {1 / tags.x_resolution, unit("unit")}}},
               stack);
  }
  stack.frame_seconds =
      ParseNumber(values["finterval"]).value_or(0) * SecondsIn(values["tunit"]).value_or(0);
  // Function 0 is a straight line. ImageJ also saves signed samples so, with an offset of -32768.
  if (values["cf"] == "0") {
    stack.calibration = {.scale = ParseNumber(values["c1"]).value_or(1),
                         .offset = ParseNumber(values["c0"]).value_or(0)};
  } else if (!values["cf"].empty()) {
    stack.metadata_name += " with its calibration curve";
  }
  return stack;
}

// The child elements of this name, under any namespace prefix.
std::vector<CPLXMLNode*> Elements(CPLXMLNode* first, const std::string& name) {
  std::vector<CPLXMLNode*> elements;
  for (CPLXMLNode* node = first; node != nullptr; node = node->psNext) {
    const std::string tag = node->pszValue;
    if (node->eType == CXT_Element && (tag == name || tag.ends_with(":" + name))) {
      elements.push_back(node);
    }
  }
  return elements;
}

struct Ome {
  explicit Ome(const std::string& description) : tree(CPLParseXMLString(description.c_str())) {
    for (CPLXMLNode* element : Elements(tree.get(), "OME")) {
      root = element;
      for (CPLXMLNode* image : Elements(root->psChild, "Image")) {
        for (CPLXMLNode* found : Elements(image->psChild, "Pixels")) pixels.push_back(found);
      }
    }
  }

  CPLXMLTreeCloser tree;
  CPLXMLNode* root = nullptr;
  // One for each image.
  std::vector<CPLXMLNode*> pixels;
};

constexpr int64_t kMaxSpreadPlanes = 1 << 20;

std::string FileOf(CPLXMLNode* block) {
  const std::vector<CPLXMLNode*> ids = Elements(block->psChild, "UUID");
  return ids.empty() ? "" : CPLGetXMLValue(ids.front(), "FileName", "");
}

// Follows the TiffData elements, which may list the planes in any order.
absl::Status MapOmePlanes(const Ome& ome, int64_t pages, Stack& stack) {
  const std::vector<CPLXMLNode*> blocks = Elements(ome.pixels.front()->psChild, "TiffData");
  const int64_t planes = Product(stack.dims);
  std::set<std::string> files;
  for (CPLXMLNode* block : blocks) files.insert(FileOf(block));
  const bool spread = files.size() > 1;
  if (spread ? planes > kMaxSpreadPlanes : blocks.empty() || planes != pages)
    return absl::OkStatus();
  stack.pages.assign(planes, -1);
  if (spread) stack.files.resize(planes);
  const Dims strides = Strides(stack.dims, Order::kRowMajor);
  for (CPLXMLNode* block : blocks) {
    const auto attribute = [&](const std::string& name, int64_t fallback) {
      return ParseCount(CPLGetXMLValue(block, name.c_str(), ""), fallback);
    };
    int64_t plane = 0;
    for (size_t i = 0; i < strides.size(); ++i) {
      plane += strides[i] * attribute("First" + absl::AsciiStrToUpper(stack.axes.substr(i, 1)), 0);
    }
    const int64_t count = attribute("PlaneCount", attribute("IFD", -1) < 0 ? pages : 1);
    const int64_t page = attribute("IFD", 0);
    for (int64_t i = 0; i < count && plane + i < planes && (spread || page + i < pages); ++i) {
      stack.pages[plane + i] = page + i;
      if (spread) stack.files[plane + i] = FileOf(block);
    }
  }
  if (spread || std::ranges::count(stack.pages, -1) == 0) return absl::OkStatus();
  return Invalid("its OME metadata leaves some planes without a page", kPagesAdvice);
}

absl::StatusOr<Stack> DescribeOme(const TiffContents& contents) {
  const Ome ome(contents.tags.description);
  if (ome.pixels.empty()) {
    // The metadata lies in another file.
    Stack stack;
    AddAxis('z', std::ssize(contents.pages), stack);
    stack.assumed = !stack.dims.empty();
    return stack;
  }
  if (ome.pixels.size() != 1) {
    return Invalid("its OME metadata describes ", ome.pixels.size(), " images", kPagesAdvice);
  }
  const auto attribute = [&](const std::string& name) {
    return std::string(CPLGetXMLValue(ome.pixels.front(), name.c_str(), ""));
  };
  const std::string order = attribute("DimensionOrder");
  if (!order.starts_with("XY") || !std::ranges::is_permutation(order, std::string_view("XYZCT"))) {
    return Invalid("its OME DimensionOrder is '", order, "'", kPagesAdvice);
  }
  Stack stack{.metadata_name = "OME metadata"};
  for (const char axis : {order[4], order[3], order[2]}) {
    int64_t size = ParseCount(attribute(std::string("Size") + axis), 1);
    if (axis == 'C') size = std::max<int64_t>(1, size / contents.pages.front().shape.samples);
    AddAxis(absl::ascii_tolower(axis), size, stack);
  }
  const auto length = [&](const std::string& axis) {
    const std::string unit = attribute("PhysicalSize" + axis + "Unit");
    return std::pair(ParseNumber(attribute("PhysicalSize" + axis)), unit.empty() ? "um" : unit);
  };
  if (length("X").first) {
    SetLengths({length("Z"), length("Y"), length("X")}, stack);
    // Micrometres are OME's own unit.
    if (const std::optional<double> metres = MetresIn(stack.voxel_unit)) {
      for (double& size : stack.voxel_size) size *= *metres / *MetresIn("um");
      stack.voxel_unit = "um";
      if (!length("Z").first) stack.voxel_size[0] = 1;
    }
  }
  stack.frame_seconds = ParseNumber(attribute("TimeIncrement")).value_or(0) *
                        SecondsIn(attribute("TimeIncrementUnit")).value_or(0);
  stack.description = contents.tags.description;
  RETURN_IF_ERROR(MapOmePlanes(ome, std::ssize(contents.pages), stack));
  return stack;
}

// The text after `key`, between the next of `opening` and the next of `closing`.
std::string Bracketed(const std::string& text, const char* key, const char* opening,
                      const char* closing) {
  const size_t found = text.find(key);
  if (found == std::string::npos) return "";
  const size_t start = text.find_first_of(opening, found + std::strlen(key));
  if (start == std::string::npos) return "";
  return text.substr(start + 1, text.find_first_of(closing, start + 1) - start - 1);
}

// tifffile records the array's shape, and perhaps its axes: {"shape": [4, 2, 8, 8], "axes": "TCYX"}
Stack DescribePlain(const TiffContents& contents) {
  const std::string& description = contents.tags.description;
  const std::string letters = absl::AsciiStrToLower(Bracketed(description, "\"axes\"", "\"", "\""));
  const Page& first = contents.pages.front();
  Dims shape;
  if (IsShaped(description)) {
    for (const double size : ParseNumbers(Bracketed(description, "shape", "[(", "])")))
      shape.push_back(std::isfinite(size) ? std::clamp<double>(size, 0, INT32_MAX) : 0);
  }
  const double described =
      Count(shape) / Count({first.shape.height, first.shape.width, first.shape.samples});
  int64_t pages = std::ssize(contents.pages) * first.shape.depth;
  // In two kinds of file, more planes follow those of the only page.
  if (const Tag* planes = first.directory.Find(kMetaMorphPlanes); pages == 1 && planes != nullptr) {
    pages = std::clamp<uint64_t>(planes->count, 1, INT32_MAX);
  } else if (pages == 1 && description.find("\"truncated\": true") != std::string::npos &&
             described >= 1 && described < INT32_MAX) {
    pages = static_cast<int64_t>(described);
  }
  Stack stack;
  size_t index = 0;
  for (const int64_t size : shape) {
    if (Product(stack.dims) >= pages) break;
    char axis = index < letters.size() ? letters[index] : 'q';
    ++index;
    if (axis != 'c' &&
        ((axis != 'z' && axis != 't') || stack.axes.find(axis) != std::string::npos)) {
      axis = (stack.axes + letters).find('z') == std::string::npos ? 'z' : 'c';
      stack.assumed = true;
    }
    AddAxis(axis, size, stack);
  }
  if (Product(stack.dims) == pages && described == static_cast<double>(pages) &&
      (!contents.tags.planar || first.shape.depth <= 1)) {
    stack.description =
        absl::StrReplaceAll(description, {{"\"truncated\": true", "\"truncated\": false"}});
    return stack;
  }
  return pages == 1 ? Stack() : Stack{.dims = {pages}, .axes = "z", .assumed = true};
}

}  // namespace

absl::StatusOr<Stack> DescribeStack(const TiffContents& contents) {
  // The parser of XML is GDAL's.
  const GdalScope scope;
  const std::string& description = contents.tags.description;
  if (IsImageJ(description)) return DescribeImageJ(contents);
  if (IsOme(description)) return DescribeOme(contents);
  return DescribePlain(contents);
}

bool DescribesStack(const std::string& description) {
  return IsImageJ(description) || IsOme(description) || IsShaped(description);
}

void DescribeNewStack(bool ome, const Dims& dims, const PageShape& shape, const TensorInfo& info,
                      const Metadata& metadata, StackTags& tags) {
  // From x to z.
  const std::vector<double> size(metadata.voxel_size.rbegin(), metadata.voxel_size.rend());
  const std::string& unit = metadata.voxel_unit;
  const std::string seconds = FormatNumber(metadata.frame_seconds);
  std::string& text = tags.description;
  if (!ome) {
    text = absl::StrFormat(
        "ImageJ=1.11a\nimages=%d\nchannels=%d\nslices=%d\nframes=%d\nhyperstack=true\n",
        Product(dims), dims[2], dims[1], dims[0]);
    if (size.size() >= 2) {
      tags.x_resolution = 1 / size[0];
      tags.y_resolution = 1 / size[1];
      absl::StrAppend(&text, "unit=", unit.empty() ? "unit" : unit, "\n");
    }
    if (size.size() == 3) absl::StrAppend(&text, "spacing=", FormatNumber(size[2]), "\n");
    if (metadata.frame_seconds > 0) absl::StrAppend(&text, "finterval=", seconds, "\n");
    if (const auto line = CommonScale(info, metadata); line && *line != std::pair(1.0, 0.0) &&
                                                       SizeOf(info.type) <= 2 &&
                                                       Stored(info.type).kind == 'u') {
      absl::StrAppend(&text, "cf=0\nc0=", FormatNumber(line->second),
                      "\nc1=", FormatNumber(line->first), "\nvunit=value\n");
    }
    return;
  }
  text = absl::StrFormat(
      R"(<?xml version="1.0" encoding="UTF-8"?>)"
      R"(<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"><Image ID="Image:0">)"
      R"(<Pixels ID="Pixels:0" DimensionOrder="XYCZT" SizeX="%d" SizeY="%d" SizeC="%d" SizeZ="%d" )"
      R"(SizeT="%d")",
      shape.width, shape.height, dims[2] * shape.samples, dims[1], dims[0]);
  for (size_t axis = 0; axis < size.size() && !unit.empty(); ++axis) {
    absl::StrAppendFormat(&text, R"( PhysicalSize%c="%.9g")", "XYZ"[axis],
                          size[axis] * *MetresIn(unit) / *MetresIn("um"));
  }
  if (metadata.frame_seconds > 0) absl::StrAppend(&text, " TimeIncrement=\"", seconds, "\"");
  text += '>';
  for (int64_t c = 0; c < dims[2]; ++c) {
    absl::StrAppendFormat(&text, R"(<Channel ID="Channel:0:%d" SamplesPerPixel="%d"/>)", c,
                          shape.samples);
  }
  text += "<TiffData/></Pixels></Image></OME>";
}

std::string UpdateDescription(const StackTags& tags, DataType type, int64_t planes) {
  if (!IsOme(tags.description)) return tags.description;
  const Ome ome(tags.description);
  const auto remove = [](CPLXMLNode* parent, CPLXMLNode* child) {
    if (child != nullptr && CPLRemoveXMLChild(parent, child)) CPLDestroyXMLNode(child);
  };
  // The old blocks name the old file.
  CPLXMLNode* pixels = ome.pixels.front();
  remove(ome.root, CPLGetXMLNode(ome.root, "UUID"));
  for (bool first = true; CPLXMLNode * block : Elements(pixels->psChild, "TiffData")) {
    if (!std::exchange(first, false)) {
      remove(pixels, block);
      continue;
    }
    CPLDestroyXMLNode(std::exchange(block->psChild, nullptr));
    CPLSetXMLValue(block, "#IFD", "0");
    CPLSetXMLValue(block, "#PlaneCount", absl::StrCat(planes).c_str());
  }
  std::string name(Name(type));
  if (name.starts_with("float")) name = type == DataType::kFloat32 ? "float" : "double";
  if (name != CPLGetXMLValue(pixels, "Type", "")) {
    remove(pixels, CPLGetXMLNode(pixels, "SignificantBits"));
    CPLSetXMLValue(pixels, "#Type", name.c_str());
  }
  char* xml = CPLSerializeXMLTree(ome.tree.get());
  std::string description(absl::StripTrailingAsciiWhitespace(xml));
  CPLFree(xml);
  return description;
}

}  // namespace hdfilter::formats
