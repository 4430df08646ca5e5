#include "client/formats/tiff/tiff_tags.h"

#include <tiff.h>

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "client/formats/common/bytes.h"
#include "client/formats/common/units.h"
#include "client/formats/pictures/location.h"
#include "client/formats/tiff/tiff_stack.h"

namespace hdfilter::formats {
namespace {

constexpr uint16_t kLercParameters = 50674, kMakerNote = 37500;

// They say how the pixels are stored, or what their range was before filtering.
constexpr std::pair<uint16_t, uint16_t> kStorageTags[] = {
    {TIFFTAG_SUBFILETYPE, TIFFTAG_FILLORDER},
    {TIFFTAG_STRIPOFFSETS, TIFFTAG_STRIPOFFSETS},
    {TIFFTAG_SAMPLESPERPIXEL, TIFFTAG_MAXSAMPLEVALUE},
    {TIFFTAG_PLANARCONFIG, TIFFTAG_PLANARCONFIG},
    {TIFFTAG_FREEOFFSETS, TIFFTAG_FREEBYTECOUNTS},
    {TIFFTAG_GROUP3OPTIONS, TIFFTAG_GROUP4OPTIONS},
    {TIFFTAG_PREDICTOR, TIFFTAG_PREDICTOR},
    {TIFFTAG_TILEWIDTH, TIFFTAG_SUBIFD},
    {TIFFTAG_EXTRASAMPLES, TIFFTAG_SMAXSAMPLEVALUE},
    {TIFFTAG_JPEGTABLES, TIFFTAG_JPEGTABLES},
    {TIFFTAG_JPEGPROC, TIFFTAG_REFERENCEBLACKWHITE},
    {TIFFTAG_MATTEING, TIFFTAG_TILEDEPTH},
    {kLercParameters, kLercParameters}};

// They hold offsets into their file, or a copy of the unfiltered picture.
const std::map<uint16_t, std::string> kImmovableTags = {
    {33560, "Olympus SIS"},      {33628, "MetaMorph"},       {33629, "MetaMorph"},
    {33631, "MetaMorph"},        {34412, "Zeiss LSM"},       {37706, "TVIPS"},
    {37724, "Photoshop layers"}, {kMakerNote, "maker note"}, {50740, "private DNG data"},
    {65426, "Hamamatsu"}};

const std::map<uint16_t, std::string> kTagNames = {{TIFFTAG_IMAGEDESCRIPTION, "description"},
                                                   {TIFFTAG_ORIENTATION, "orientation"},
                                                   {TIFFTAG_DATETIME, "date"},
                                                   {TIFFTAG_COLORMAP, "colour table"},
                                                   {TIFFTAG_RICHTIFFIPTC, "IPTC"},
                                                   {TIFFTAG_EXIFIFD, "EXIF"},
                                                   {TIFFTAG_GPSIFD, "GPS"}};

// Other formats have fields for these, or they describe the file more than its picture.
constexpr uint16_t kUnnamedTags[] = {TIFFTAG_XRESOLUTION, TIFFTAG_YRESOLUTION,
                                     TIFFTAG_RESOLUTIONUNIT, TIFFTAG_SOFTWARE, TIFFTAG_PAGENUMBER};

bool IsStorage(uint16_t id) {
  return std::ranges::any_of(
      kStorageTags, [&](const auto& range) { return range.first <= id && id <= range.second; });
}

bool IsMovable(const Tag& tag) {
  if (tag.value.empty()) return false;
  // These makers count their offsets from the start of the note.
  const auto starts = [&](const char* maker) { return tag.value.starts_with(maker); };
  if (tag.id == kMakerNote &&
      std::ranges::any_of(std::array{"Apple iOS", "Nikon", "OLYMPUS", "FUJIFILM"}, starts))
    return true;
  return !kImmovableTags.contains(tag.id);
}

std::string NameOf(uint16_t id) {
  for (const auto* names : {&kTagNames, &kImmovableTags}) {
    if (names->contains(id)) return absl::StrCat(id, " (", names->at(id), ")");
  }
  return absl::StrCat(id);
}

class Sorter {
 public:
  explicit Sorter(size_t budget) : budget_(budget) {}

  // Returns false, and remembers the tag's name, if it cannot be carried.
  bool Take(const TiffStructure& file, Tag& tag, int depth = 0) {
    // EXIF holds one more directory, for interoperability.
    constexpr int kMaxDepth = 2;
    if (tag.count == 0) return false;
    bool movable = IsMovable(tag) && Afford(tag);
    if (movable && tag.IsLink()) {
      const Directory below =
          tag.count == 1 && depth < kMaxDepth ? file.Read(tag.Integer()) : Directory();
      movable = !below.tags.empty() && below.Find(TIFFTAG_IMAGEWIDTH) == nullptr;
      for (Tag child : below.tags) {
        if (movable && Take(file, child, depth + 1)) tag.children.push_back(child);
      }
    }
    if (!movable) dropped_.insert(tag.id);
    return movable;
  }

  const std::set<uint16_t>& dropped() const { return dropped_; }

 private:
  // Tags that overlap could otherwise make a small file into a huge one.
  bool Afford(const Tag& tag) {
    const bool seen = !values_.emplace(tag.value.data(), tag.value.size()).second;
    const size_t cost = tag.entry.size() + (seen ? 0 : tag.value.size());
    budget_ -= std::min(budget_, cost);
    return budget_ > 0;
  }

  size_t budget_;
  std::set<std::pair<const void*, size_t>> values_;
  std::set<uint16_t> dropped_;
};

std::string ListTags(const std::set<uint16_t>& ids) {
  std::vector<std::string> names(ids.size());
  std::ranges::transform(ids, names.begin(), NameOf);
  return ListParts("TIFF tag", names);
}

// Every part of the file that its directories account for, in order.
std::vector<std::string_view> ListedParts(std::string_view bytes, std::vector<uint64_t> pending) {
  const TiffStructure structure(bytes);
  std::vector<std::string_view> parts = {bytes.substr(0, 2 * structure.word_size()),
                                         bytes.substr(bytes.size())};
  std::set<uint64_t> seen;
  while (!pending.empty() && parts.size() < bytes.size()) {
    const uint64_t offset = pending.back();
    pending.pop_back();
    if (!seen.insert(offset).second) continue;
    const Directory directory = structure.Read(offset);
    parts.push_back(directory.bytes);
    pending.push_back(directory.next);
    for (const Tag& tag : directory.tags) {
      parts.push_back(tag.value);
      if (tag.IsLink()) pending.push_back(tag.Integer());
    }
    for (const auto& [starts, sizes] : {std::pair(TIFFTAG_STRIPOFFSETS, TIFFTAG_STRIPBYTECOUNTS),
                                        std::pair(TIFFTAG_TILEOFFSETS, TIFFTAG_TILEBYTECOUNTS),
                                        std::pair(TIFFTAG_JPEGIFOFFSET, TIFFTAG_JPEGIFBYTECOUNT)}) {
      const Tag *start = directory.Find(starts), *size = directory.Find(sizes);
      for (size_t i = 0; start != nullptr && !start->value.empty() && i < start->count; ++i) {
        parts.push_back(
            Slice(bytes, start->Integer(i), size != nullptr ? size->Integer(i) : bytes.size()));
      }
    }
  }
  std::erase_if(parts, [](std::string_view part) { return part.data() == nullptr; });
  std::ranges::sort(parts, {}, [](std::string_view part) { return part.data(); });
  return parts;
}

}  // namespace

bool CarriedTags::big() const {
  const auto wide = [](const Tag& tag) { return tag.type >= Tag::kLong8; };
  return std::ranges::any_of(pages,
                             [&](const auto& tags) { return std::ranges::any_of(tags, wide); });
}

void CarriedTags::Withhold(Withheld what) {
  // These say how to show the pixels.
  constexpr uint16_t kLooks[] = {TIFFTAG_COLORMAP,         TIFFTAG_ORIENTATION,
                                 TIFFTAG_XRESOLUTION,      TIFFTAG_YRESOLUTION,
                                 TIFFTAG_RESOLUTIONUNIT,   TIFFTAG_WHITEPOINT,
                                 TIFFTAG_TRANSFERFUNCTION, TIFFTAG_PRIMARYCHROMATICITIES};
  const auto withheld = [&](const Tag& tag) {
    if (what == Withheld::kDescriptions) return std::ranges::count(kLooks, tag.id) == 0;
    if (tag.id != TIFFTAG_RICHTIFFIPTC && tag.id != TIFFTAG_PHOTOSHOP &&
        tag.id != TIFFTAG_XMLPACKET) {
      return tag.id == TIFFTAG_GPSIFD;
    }
    std::string value(tag.value);
    return EraseLocation(value);
  };
  for (std::vector<Tag>& tags : pages) {
    if (std::erase_if(tags, withheld) == 0) continue;
    for (Tag& tag : tags) {
      std::erase_if(tag.children, [](const Tag& child) { return child.id == kMakerNote; });
    }
  }
}

void ReadSharedTags(const Page& page, Metadata& metadata) {
  const Directory& tags = page.directory;
  if (const Tag* profile = tags.Find(TIFFTAG_ICCPROFILE)) metadata.icc_profile = profile->value;
  if (const Tag* xmp = tags.Find(TIFFTAG_XMLPACKET)) metadata.xmp = UpToZero(xmp->value);
  const Tag *x = tags.Find(TIFFTAG_XRESOLUTION), *y = tags.Find(TIFFTAG_YRESOLUTION);
  const uint64_t unit = tags.Integer(TIFFTAG_RESOLUTIONUNIT, RESUNIT_INCH);
  if (x == nullptr || y == nullptr || unit == RESUNIT_NONE) return;
  const double per_inch = unit == RESUNIT_INCH ? 1 : 100 * kMetresPerInch;
  SetResolution(x->Number() * per_inch, y->Number() * per_inch, metadata);
}

CarriedTags SortTags(const std::vector<Page>& pages, const std::vector<uint16_t>& used,
                     Metadata& metadata) {
  CarriedTags carried{.big_endian = TiffStructure(pages.front().source.bytes).big_endian()};
  size_t bytes = 0;
  for (const Page& page : pages) {
    if (!carried.sources.empty() && carried.sources.back().path == page.source.path) continue;
    bytes += carried.sources.emplace_back(page.source).bytes.size();
  }
  Sorter sorter(2 * bytes);
  std::set<uint16_t> kept, dropped;
  for (const Page& page : pages) {
    std::vector<Tag>& tags = carried.pages.emplace_back();
    for (Tag tag : page.directory.tags) {
      const bool shared =
          &page == &pages.front() && (tag.id == TIFFTAG_ICCPROFILE || tag.id == TIFFTAG_XMLPACKET);
      if (shared || IsStorage(tag.id) || std::ranges::count(used, tag.id) > 0 ||
          (tag.id == TIFFTAG_IMAGEDESCRIPTION && DescribesStack(UpToZero(tag.value)))) {
        continue;
      }
      if (tag.big_endian != carried.big_endian) {
        dropped.insert(tag.id);
      } else if (sorter.Take(TiffStructure(page.source.bytes), tag)) {
        tags.push_back(tag);
        const bool upright = tag.id == TIFFTAG_ORIENTATION && tag.Integer() == ORIENTATION_TOPLEFT;
        if (!upright && std::ranges::count(kUnnamedTags, tag.id) == 0) kept.insert(tag.id);
      }
    }
  }
  dropped.insert(sorter.dropped().begin(), sorter.dropped().end());
  NoteCarried(ListTags(kept), metadata);
  NoteDropped(ListTags(dropped), metadata);
  return carried;
}

void NoteUnlistedBytes(const TiffContents& contents, Image& image) {
  // Programs that update a file in place leave old directories behind, which are shorter.
  constexpr size_t kLongRun = 1 << 14;
  const Page& page = contents.pages.front();
  std::string_view longest;
  const char* end = page.source.bytes.data();
  for (const std::string_view part : ListedParts(page.source.bytes, contents.directories)) {
    if (part.data() - end > std::ssize(longest)) {
      const std::string_view gap(end, part.data() - end);
      if (gap.find_first_not_of('\0') != std::string_view::npos) longest = gap;
    }
    end = std::max(end, part.data() + part.size());
  }
  const PageShape& shape = page.shape;
  const double plane = Count({shape.height, shape.width, shape.samples, shape.bits}) / 8;
  const double planes = static_cast<double>(longest.size()) / plane;
  const bool follows = std::ranges::any_of(contents.pages, [&](const Page& p) {
    return !p.compressed &&
           longest.data() ==
               Slice(page.source.bytes, p.data_offset + static_cast<size_t>(plane)).data();
  });
  if (planes >= 1 && (longest.size() >= kLongRun || (follows && planes == std::floor(planes)))) {
    image.warnings.push_back(absl::StrCat(
        "it holds ", longest.size(),
        " bytes that none of its pages lists, which are not read and may be more planes"));
  } else if (longest.size() >= kLongRun) {
    NoteDropped(absl::StrCat(longest.size(), " bytes that no TIFF tag lists"), image.metadata);
  }
}

absl::Status WriteTags(const Output& output, const CarriedTags& carried) {
  const Metadata& metadata = output.metadata;
  std::vector<std::vector<Tag>> pages = carried.pages;
  pages.resize(std::max<size_t>(pages.size(), 1));
  const auto add = [&](uint16_t id, uint16_t type, size_t count, std::string_view value) {
    if (count > 0) pages[0].insert(pages[0].begin(), {id, type, count, value});
  };
  add(TIFFTAG_ICCPROFILE, Tag::kUndefined, metadata.icc_profile.size(), metadata.icc_profile);
  add(TIFFTAG_XMLPACKET, Tag::kByte, metadata.xmp.size(), metadata.xmp);
  std::array<std::string, 2> fractions;
  const std::string inch = Pack<uint16_t>(RESUNIT_INCH, carried.big_endian);
  if (metadata.dots_per_inch && carried.pages.empty() && metadata.voxel_size.empty()) {
    constexpr uint32_t kDivisor = 100;
    for (const int axis : {0, 1}) {
      fractions[axis] = Pack<uint32_t>(std::lround((*metadata.dots_per_inch)[axis] * kDivisor),
                                       carried.big_endian) +
                        Pack(kDivisor, carried.big_endian);
      add(TIFFTAG_XRESOLUTION + axis, Tag::kRational, 1, fractions[axis]);
    }
    add(TIFFTAG_RESOLUTIONUNIT, Tag::kShort, 1, inch);
  }
  return AddTags(output.path, pages);
}

}  // namespace hdfilter::formats
