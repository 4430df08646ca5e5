#include "client/formats/catalogues/new_entry.h"

#include <algorithm>

#include "client/formats/common/axes.h"
#include "client/formats/common/losses.h"

namespace hdfilter::formats {

NewEntry DescribeNewEntry(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const Metadata& metadata = output.metadata;
  NewEntry entry{"data", LayoutFor(info, metadata)};
  entry.layout.pixel_axis.reset();
  // Programs for maps want the bands first.
  if (metadata.georeference && info.shape.size() == 2 && info.channels > 1)
    entry.layout = {.dims = {info.channels, info.shape[0], info.shape[1]}, .axes = "cyx"};
  int channel_axes = 0;
  for (const char axis : entry.layout.axes) {
    const std::string name = axis == 't' ? "time" : axis == 'c' ? "band" : std::string(1, axis);
    entry.dimension_names.push_back(
        axis == 'c' && ++channel_axes > 1 ? absl::StrCat(name, "_", channel_axes) : name);
  }
  if (info.nodata && Holds(Stored(info.type), *info.nodata))
    entry.attributes["_FillValue"].numbers = {*info.nodata};
  if (const auto line = CommonScale(info, metadata); line && *line != std::pair(1.0, 0.0)) {
    entry.attributes["scale_factor"].numbers = {line->first};
    entry.attributes["add_offset"].numbers = {line->second};
  }
  const auto add_list = [&](const std::string& name, auto number_of) {
    std::vector<double> list(metadata.bands.size());
    std::ranges::transform(metadata.bands, list.begin(), number_of);
    if (std::ranges::count(list, number_of(Band())) != std::ssize(list))
      entry.band_lists[name] = list;
  };
  add_list("wavelengths", [](const Band& band) { return band.wavelength.value_or(0); });
  add_list("fwhm", [](const Band& band) { return band.fwhm.value_or(0); });
  add_list("good_wavelengths", [](const Band& band) { return band.bad ? 0.0 : 1.0; });
  return entry;
}

absl::StatusOr<Buffer> SamplesOfEntry(const TensorView& tensor, const Layout& layout) {
  Dims strides = Strides(layout.dims, Order::kRowMajor);
  if (layout.pixel_axis == 1) {
    for (int64_t& stride : strides) stride /= tensor.info.channels;
    strides.back() = tensor.info.pixels();
  }
  return Unarrange(tensor, layout, strides);
}

int KeptByNewEntry(const TensorInfo& info, const Metadata& metadata) {
  return kKeepsNodata | kKeepsBands | (CommonScale(info, metadata) ? kKeepsScale : 0);
}

}  // namespace hdfilter::formats
