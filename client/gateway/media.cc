#include "client/gateway/media.h"

#include <algorithm>
#include <map>

#include "client/formats/common/compression.h"
#include "client/formats/format.h"

namespace hdfilter::gateway {

const std::vector<std::string>& OutputExtensions() {
  static const std::vector<std::string> extensions = [] {
    std::vector<std::string> all;
    for (const formats::Format* format : formats::AllFormats()) {
      if (format->write == nullptr || format == &formats::EnviFormat()) continue;
      for (const std::string& extension : format->extensions) all.push_back(extension.substr(1));
      if (format == &formats::TiffFormat()) all.emplace_back("ome.tif");
    }
    // These name one file of a pair.
    std::erase_if(all, [](const std::string& extension) {
      return extension == "nhdr" || extension == "hdr.gz" || extension == "img.gz";
    });
    return all;
  }();
  return extensions;
}

std::string OwnExtension(const std::string& path, const formats::Metadata& metadata) {
  const formats::Source source = formats::OpenSource(path).value_or(formats::Source());
  for (const formats::Format* format : formats::AllFormats()) {
    if (format->name != metadata.format || format->write == nullptr) continue;
    if (source.bytes.starts_with("\xff\x4f")) return "j2k";
    if (source.bytes.starts_with("P7")) return "pam";
    for (const std::string& extension : format->extensions) {
      if (extension.ends_with(".gz") == formats::IsGzip(source.bytes)) return extension.substr(1);
    }
  }
  return "";
}

bool IsKnownFormat(const std::string& path) {
  const absl::StatusOr<formats::Source> source = formats::OpenSource(path);
  return !source.ok() || formats::FormatOfContent(*source) != nullptr;
}

std::string MediaType(const std::string& extension) {
  static const std::map<std::string, std::string> types = {
      {".bmp", "image/bmp"},   {".exr", "image/x-exr"},
      {".fits", "image/fits"}, {".h5", "application/x-hdf5"},
      {".jp2", "image/jp2"},   {".nc", "application/x-netcdf"},
      {".jpg", "image/jpeg"},  {".pnm", "image/x-portable-anymap"},
      {".png", "image/png"},   {".tif", "image/tiff"},
      {".webp", "image/webp"}};
  if (extension.ends_with(".gz")) return "application/gzip";
  const formats::Format* format = formats::FormatOfName("result." + extension);
  const auto found = format != nullptr ? types.find(format->extensions.front()) : types.end();
  return found != types.end() ? found->second : "application/octet-stream";
}

}  // namespace hdfilter::gateway
