#include "client/formats/pictures/location.h"

#include <algorithm>
#include <array>

#include "absl/strings/ascii.h"
#include "client/formats/common/bytes.h"
#include "client/formats/tiff/tiff_directory.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kNowhere = std::string::npos;

// `part` is a view into `bytes`.
void Overwrite(std::string& bytes, std::string_view part, char filler) {
  if (!part.empty()) std::fill_n(bytes.begin() + (part.data() - bytes.data()), part.size(), filler);
}

// Zeroes the tag's value, and closes the gap that its entry leaves in the directory.
void RemoveTag(std::string& bytes, const Directory& directory, const Tag& tag) {
  Overwrite(bytes, tag.value, '\0');
  const size_t start = directory.bytes.data() - bytes.data();
  const auto entry = bytes.begin() + (tag.entry.data() - bytes.data());
  const auto end = bytes.begin() + start + directory.bytes.size();
  std::fill(std::copy(entry + tag.entry.size(), end, entry), end, '\0');
  const uint16_t count = Load<uint16_t>(bytes, start, tag.big_endian) - 1;
  std::ranges::copy(Pack(count, tag.big_endian), bytes.begin() + start);
}

void EraseInExif(std::string& bytes) {
  constexpr uint16_t kDetails = 34665, kGps = 34853, kMakerNote = 37500;
  const size_t start = std::min(bytes.find("II*\0", 0, 4), bytes.find("MM\0*", 0, 4));
  if (start == kNowhere) return;
  const TiffStructure structure(std::string_view(bytes).substr(start));
  const Directory main = structure.Read(structure.first());
  const Tag* link = main.Find(kGps);
  if (link == nullptr) return;
  const Directory position = structure.Read(link->Integer());
  const Directory details = structure.Read(main.Integer(kDetails));
  // Cameras without a receiver write the directory too, with its version alone.
  if (position.tags.size() <= 1 && (position.tags.empty() || position.tags[0].id == 0)) return;
  for (const Tag& tag : position.tags) Overwrite(bytes, tag.value, '\0');
  Overwrite(bytes, position.bytes, '\0');
  if (const Tag* note = details.Find(kMakerNote)) RemoveTag(bytes, details, *note);
  RemoveTag(bytes, main, *link);
}

// Each property is an element, <exif:GPSLatitude>...</exif:GPSLatitude>, or an attribute.
void EraseInXmp(std::string& bytes) {
  const auto in_name = [](char c) { return absl::ascii_isalnum(c) || c == '-' || c == '_'; };
  for (size_t colon = bytes.find(':'); colon != kNowhere; colon = bytes.find(':', colon + 1)) {
    size_t first = colon, end = colon + 1;
    while (first > 0 && in_name(bytes[first - 1])) --first;
    while (end < bytes.size() && in_name(bytes[end])) ++end;
    const std::string name = bytes.substr(first, end - first);
    if (first == 0 || name.starts_with("xmlns:") || !NamesLocation(name)) continue;
    size_t last = kNowhere;
    if (bytes[first - 1] == '<') {
      --first;
      last = bytes.find('>', end);
      if (last != kNowhere && bytes[last - 1] != '/') {
        last = bytes.find('>', bytes.find("</" + name, last));
      }
    } else {
      const size_t quote = bytes.find_first_not_of("= \t\r\n", end);
      if (quote == kNowhere || (bytes[quote] != '"' && bytes[quote] != '\'') ||
          bytes.find('=', end) > quote) {
        continue;
      }
      last = bytes.find(bytes[quote], quote + 1);
    }
    Overwrite(bytes, Slice(bytes, first, last == kNowhere ? last : last + 1 - first), ' ');
  }
}

// IPTC's data stands alone, or is one of Photoshop's resources.
void EraseInIptc(std::string& bytes) {
  constexpr char kMark = 0x1c, kApplicationRecord = 2;
  // The code and name of a location, the city, the part of it, the state, and the country twice.
  constexpr std::array<uint8_t, 7> kPlaces = {26, 27, 90, 92, 95, 100, 101};
  constexpr size_t kHead = 5, kResourceHead = 12;
  size_t at = 0;
  if (const size_t resource = bytes.find("8BIM\4\4"); resource != kNowhere) {
    const size_t name_size = Load<uint8_t>(bytes, resource + 6);
    at = resource + kResourceHead + name_size / 2 * 2;
  }
  while (at + kHead <= bytes.size() && bytes[at] == kMark) {
    const size_t size = Load<uint16_t>(bytes, at + 3, /*big_endian=*/true);
    if (bytes[at + 1] == kApplicationRecord &&
        std::ranges::count(kPlaces, Load<uint8_t>(bytes, at + 2)) > 0) {
      Overwrite(bytes, Slice(bytes, at + kHead, size), ' ');
    }
    at += kHead + size;
  }
}

}  // namespace

bool NamesLocation(std::string_view name) {
  // DJI's drones spell it "longtitude".
  constexpr std::array kParts = {"gps", "latitude", "longitude", "longtitude", "altitude"};
  constexpr std::array kWholes = {"city", "state", "country", "countrycode", "sublocation"};
  const std::string word = absl::AsciiStrToLower(std::string(name.substr(name.rfind(':') + 1)));
  return word.starts_with("location") || std::ranges::count(kWholes, word) > 0 ||
         std::ranges::any_of(kParts, [&](const char* part) { return word.find(part) != kNowhere; });
}

bool EraseLocation(std::string& bytes) {
  const std::string before = bytes;
  EraseInExif(bytes);
  EraseInXmp(bytes);
  EraseInIptc(bytes);
  return bytes != before;
}

}  // namespace hdfilter::formats
