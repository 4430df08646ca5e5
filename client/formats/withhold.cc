// Takes out of a file's metadata what its outputs should not tell.

#include "client/formats/format.h"
#include "client/formats/formats.h"
#include "client/formats/pictures/location.h"

namespace hdfilter::formats {

void Withhold(Withheld what, Metadata& metadata) {
  if (what == Withheld::kLocation) {
    EraseLocation(metadata.exif);
    EraseLocation(metadata.xmp);
    // GDAL passes a photograph's tags on under these names.
    std::erase_if(metadata.items,
                  [](const auto& item) { return item.first.starts_with("EXIF_GPS"); });
  } else {
    metadata.exif = metadata.xmp = metadata.native_name = "";
    metadata.items.clear();
    for (Band& band : metadata.bands) band.items.clear();
  }
  for (const Format* format : AllFormats()) {
    if (format->name != metadata.format || format->withhold == nullptr) continue;
    format->withhold(what, metadata);
    return;
  }
  if (what == Withheld::kDescriptions) ForgetNative(metadata);
}

void ForgetNative(Metadata& metadata) {
  metadata.native.reset();
  metadata.native_name.clear();
  metadata.coarser_levels.clear();
  metadata.native_format = "none";
}

}  // namespace hdfilter::formats
