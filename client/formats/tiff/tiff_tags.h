// Accounts for the tags and the bytes of a TIFF that are not its pixels.

#ifndef HDFILTER_CLIENT_FORMATS_TIFF_TIFF_TAGS_H_
#define HDFILTER_CLIENT_FORMATS_TIFF_TIFF_TAGS_H_

#include <vector>

#include "client/formats/tiff/tiff_pages.h"

namespace hdfilter::formats {

// The tags that no reader interprets, for a TIFF output to get as they are.
struct CarriedTags {
  // Whether some need a BigTIFF.
  bool big() const;

  void Withhold(Withheld what);

  bool big_endian = false;
  std::vector<std::vector<Tag>> pages{};
  // The files that the tags point into.
  std::vector<Source> sources{};
};

// Takes the colour profile, XMP and resolution from the first page.
void ReadSharedTags(const Page& page, Metadata& metadata);

// Notes every tag of the pages as carried or dropped, but for those that describe the layout of
// pixels and those in `used`. Descriptions of a stack are left to tiff_stack.h.
CarriedTags SortTags(const std::vector<Page>& pages, const std::vector<uint16_t>& used,
                     Metadata& metadata);

// Notes any long run of bytes that no tag points to, as in a stack that lists only its first plane.
void NoteUnlistedBytes(const TiffContents& contents, Image& image);

// Adds the carried tags, and the inverse of ReadSharedTags, to a finished file.
absl::Status WriteTags(const Output& output, const CarriedTags& carried);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TIFF_TIFF_TAGS_H_
