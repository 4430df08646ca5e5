// Fuzzes the parsers of ours that the other fuzzers leave out. The input's start chooses one.

#include <string_view>

#include "client/formats/catalogues/netcdf_header.h"
#include "client/formats/maps/envi_header.h"
#include "client/formats/maps/esri.h"
#include "client/formats/pictures/exif.h"
#include "client/formats/tiff/tiff_stack.h"
#include "client/formats/tiff/tiff_tags.h"
#include "tests/fuzz/format_fuzzing.h"

namespace hdfilter::formats {
namespace {

void FuzzTags(std::string_view bytes) {
  const TiffStructure structure(bytes);
  const Page page{.source = {.bytes = bytes},
                  .directory = structure.Read(structure.first()),
                  .shape = {.height = 2, .width = 3}};
  TiffContents contents{.pages = {page}, .tags = {}, .directories = {structure.first()}};
  Array picture = *NewRaster(DataType::kUint8, 2, 3, 1, {});
  ReadSharedTags(page, picture.image.metadata);
  SortTags(contents.pages, {}, picture.image.metadata);
  NoteUnlistedBytes(contents, picture.image);
  if (!ApplyExif(bytes, picture).ok() || picture.image.metadata.exif.size() != bytes.size()) {
    std::abort();
  }
}

void FuzzDescription(std::string_view bytes) {
  const Page page{.shape = {.height = 2, .width = 3}};
  const TiffContents contents{
      .pages = {page, page}, .tags = {.description = UpToZero(bytes)}, .directories = {}};
  if (const absl::StatusOr<Stack> stack = DescribeStack(contents); stack.ok()) {
    UpdateDescription({.description = stack->description}, DataType::kFloat32, 2);
  }
}

void Fuzz(std::string_view bytes) {
  // Compressed samples can be far larger than their file.
  const ReadOptions options{.max_gib = 0x1p-10};
  const Source source{.bytes = bytes};
  if (TiffStructure::Recognize(bytes)) return FuzzTags(bytes);
  if (DescribesStack(UpToZero(bytes))) return FuzzDescription(bytes);
  if (bytes.starts_with("CDF")) return static_cast<void>(IsSoundClassicNetcdf(bytes));
  if (EnviHeader::Recognize(bytes)) return EnviHeader::Parse(bytes).IgnoreError();
  for (const Format* format :
       {&BmpFormat(), &PnmFormat(), &PfmFormat(), &NrrdFormat(), &MrcFormat(), &MatFormat()}) {
    if (!bytes.empty() && format->recognize(source)) {
      return static_cast<void>(CheckRead(format->read(source, options)));
    }
  }
  // Any other text is the header of itself.
  CheckRead(ReadEsriRaster(bytes, source, options));
}

}  // namespace
}  // namespace hdfilter::formats

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  hdfilter::formats::Fuzz(hdfilter::formats::AsText(data, size));
  return 0;
}
