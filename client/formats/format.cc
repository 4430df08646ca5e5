#include "client/formats/format.h"

#include <array>

namespace hdfilter::formats {

std::span<const Format* const> AllFormats() {
  // DICOM's preamble may make it a TIFF too. Formats that go by a header beside the file come last,
  // but for ENVI, whose header may describe a TIFF.
  static const std::array formats = {
      &DicomFormat(), &FolderFormat(), &EnviFormat(),     &TiffFormat(),   &NpyFormat(),
      &NpzFormat(),   &MatFormat(),    &PngFormat(),      &JpegFormat(),   &WebpFormat(),
      &ExrFormat(),   &FloFormat(),    &Jpeg2000Format(), &NetcdfFormat(), &Hdf5Format(),
      &NrrdFormat(),  &FitsFormat(),   &MrcFormat(),      &BmpFormat(),    &PnmFormat(),
      &PfmFormat(),   &NiftiFormat(),  &AnalyzeFormat(),  &EsriFormat()};
  return formats;
}

const Format* FormatOfContent(const Source& source) {
  for (const Format* format : AllFormats()) {
    if (format->recognize(source)) return format;
  }
  return nullptr;
}

const Format* FormatOfName(const Path& path) {
  const std::string name = LowerName(path);
  for (const Format* format : AllFormats()) {
    for (const std::string& extension : format->extensions) {
      if (name.ends_with(extension)) return format;
    }
  }
  return nullptr;
}

}  // namespace hdfilter::formats
