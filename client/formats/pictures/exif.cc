#include "client/formats/pictures/exif.h"

#include <algorithm>
#include <string>
#include <utility>

#include "client/formats/common/samples.h"
#include "client/formats/status.h"
#include "client/formats/tiff/tiff_directory.h"

namespace hdfilter::formats {

namespace {

constexpr uint16_t kOrientation = 274, kThumbnail = 513, kThumbnailSize = 514, kDetails = 34665,
                   kWidth = 40962, kHeight = 40963;

// XMP repeats the orientation, as an attribute or as an element.
void ResetOrientation(std::string& xmp) {
  constexpr std::string_view kName = "tiff:Orientation";
  const size_t name = xmp.find(kName);
  if (name == std::string::npos) return;
  const size_t value = xmp.find_first_not_of("=>\"' \t\r\n", name + kName.size());
  if (value != std::string::npos && xmp[value] >= '2' && xmp[value] <= '8') xmp[value] = '1';
}

}  // namespace

absl::Status TurnUpright(int orientation, Array& picture) {
  if (orientation < 2 || orientation > 8) return absl::OkStatus();
  Dims& dims = picture.layout().dims;
  Dims strides = picture.strides;
  int64_t first = 0;
  const auto flip = [&](int axis) {
    first += (dims[axis] - 1) * strides[axis];
    strides[axis] = -strides[axis];
  };
  if (orientation == 3 || orientation == 4 || orientation == 6 || orientation == 7) flip(0);
  if (orientation == 2 || orientation == 3 || orientation == 7 || orientation == 8) flip(1);
  if (orientation >= 5) {
    std::swap(dims[0], dims[1]);
    std::swap(strides[0], strides[1]);
    if (auto& dots = picture.image.metadata.dots_per_inch) std::swap((*dots)[0], (*dots)[1]);
  }
  const size_t size = SizeOf(picture.image.info.type);
  ASSIGN_OR_RETURN(Buffer upright, Allocate(Product(dims) * size));
  picture.strides = Strides(dims, Order::kRowMajor);
  CopyStrided(dims, size, picture.image.samples.get() + first * size, strides, upright.get(),
              picture.strides);
  picture.image.samples = std::move(upright);
  picture.turned = true;
  ResetOrientation(picture.image.metadata.xmp);
  return absl::OkStatus();
}

absl::Status ApplyExif(std::string_view exif, Array& picture) {
  if (exif.starts_with(kExifPrefix)) exif.remove_prefix(kExifPrefix.size());
  if (exif.empty()) return absl::OkStatus();
  std::string& kept = picture.image.metadata.exif = exif;
  if (!TiffStructure::Recognize(exif)) return absl::OkStatus();
  const auto overwrite = [&](std::string_view part, const std::string& bytes) {
    if (!part.empty() && part.size() == bytes.size())
      kept.replace(part.data() - exif.data(), part.size(), bytes);
  };
  const auto set = [&](const Tag* tag, uint64_t value) {
    if (tag == nullptr) return;
    overwrite(tag->value, tag->type == Tag::kShort ? Pack<uint16_t>(value, tag->big_endian)
                                                   : Pack<uint32_t>(value, tag->big_endian));
  };
  const TiffStructure structure(exif);
  const Directory main = structure.Read(structure.first());
  RETURN_IF_ERROR(TurnUpright(static_cast<int>(main.Integer(kOrientation)), picture));
  if (picture.turned) {
    set(main.Find(kOrientation), 1);
    const Directory details = structure.Read(main.Integer(kDetails));
    set(details.Find(kHeight), picture.layout().dims[0]);
    set(details.Find(kWidth), picture.layout().dims[1]);
  }
  if (main.next == 0) return absl::OkStatus();
  const Directory second = structure.Read(main.next);
  const std::string_view link = main.bytes.substr(main.bytes.size() - structure.word_size());
  const std::string_view thumbnail =
      Slice(exif, second.Integer(kThumbnail, exif.size()), second.Integer(kThumbnailSize));
  overwrite(link, std::string(link.size(), '\0'));
  if (thumbnail.starts_with("\xff\xd8")) overwrite(thumbnail, std::string(thumbnail.size(), '\0'));
  return absl::OkStatus();
}

}  // namespace hdfilter::formats
