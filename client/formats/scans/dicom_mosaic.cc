#include "client/formats/scans/dicom_mosaic.h"

#include <cmath>
#include <numeric>

#include "absl/strings/match.h"
#include "client/formats/common/text.h"

namespace hdfilter::formats {
namespace {

// An attribute in the block of a private group that `creator` has reserved. Null if there is none.
DcmElement* FindPrivate(DcmItem& dataset, uint16_t group, const std::string& creator,
                        uint16_t number) {
  DcmElement* element = nullptr;
  for (uint16_t block = 0x10; block <= 0xff && element == nullptr; ++block) {
    if (Text(dataset, DcmTagKey(group, block)) == creator)
      dataset.findAndGetElement(DcmTagKey(group, block << 8 | number), element);
  }
  return element;
}

std::string BytesOf(DcmElement* element) {
  std::string bytes(element != nullptr && element->isLeaf() ? element->getLength() : 0, '\0');
  const bool read =
      !bytes.empty() &&
      element->getPartialValue(bytes.data(), 0, bytes.size(), nullptr, EBO_LittleEndian).good();
  return read ? bytes : "";
}

// The numbers of an entry in a CSA header. An entry has a name of 64 bytes and five words, of which
// the fourth counts its items. An item has four words, of which the second is the size of its text.
std::vector<double> CsaNumbers(std::string_view header, const std::string& name) {
  constexpr size_t kEntrySize = 84, kItemCount = 76, kItemSize = 16;
  std::vector<double> numbers;
  size_t at = header.starts_with("SV10") ? 16 : 8;
  while (at + kEntrySize <= header.size() && numbers.empty()) {
    const bool wanted = UpToZero(header.substr(at, 64)) == name;
    auto items = Load<uint32_t>(header, at + kItemCount);
    for (at += kEntrySize; items > 0 && at < header.size(); --items) {
      const size_t size = Load<uint32_t>(header, at + 4);
      const auto number =
          wanted ? ParseNumber(UpToZero(Slice(header, at + kItemSize, size))) : std::nullopt;
      if (number) numbers.push_back(*number);
      at += kItemSize + (size + 3) / 4 * 4;
    }
  }
  return numbers;
}

}  // namespace

void UnpackMosaic(DcmItem& dataset, DicomHeader& header) {
  if (!absl::StrContains(Text(dataset, DCM_ImageType), "MOSAIC") || header.frames.size() != 1 ||
      Whole(dataset, DCM_SamplesPerPixel, 1) != 1)
    return;
  const std::string csa = BytesOf(FindPrivate(dataset, 0x29, "SIEMENS CSA HEADER", 0x10));
  const std::vector<double> stated = CsaNumbers(csa, "NumberOfImagesInMosaic");
  const double slices =
      !stated.empty()
          ? stated[0]
          : Load<uint16_t>(BytesOf(FindPrivate(dataset, 0x19, "SIEMENS MR HEADER", 0x0a)), 0);
  if (!std::isnormal(slices) || slices < 2 || slices > Count(header.shape)) return;
  const auto side = static_cast<int64_t>(std::ceil(std::sqrt(slices)));
  if (std::ranges::min(header.shape) < side) return;
  header.mosaic = Mosaic{header.shape, side};
  for (int64_t& extent : header.shape) extent /= side;
  DicomFrame frame = header.frames.front();
  if (header.orientation.empty() || header.spacing.empty() || header.slice_spacing == 0)
    frame.position.reset();
  header.frames.assign(static_cast<size_t>(slices), frame);
  if (!frame.position) return;

  // The slices may follow each other against the normal of their rows and columns.
  const Vector3 normal = SliceNormal(header.orientation);
  const std::vector<double> own = CsaNumbers(csa, "SliceNormalVector");
  const bool reversed =
      own.size() == 3 && std::inner_product(own.begin(), own.end(), normal.begin(), 0.0) < 0;
  // The file gives the corner that the whole picture would have, if it had the slice's centre.
  const auto margin = [&](int axis) {
    return static_cast<double>(header.mosaic->shape[axis] - header.shape[axis]) / 2 *
           header.spacing[axis];
  };
  for (size_t slice = 0; slice < header.frames.size(); ++slice) {
    const double height = static_cast<double>(slice) * (reversed ? -1 : 1) * header.slice_spacing;
    for (size_t i = 0; i < 3; ++i) {
      (*header.frames[slice].position)[i] += margin(1) * header.orientation[i] +
                                             margin(0) * header.orientation[3 + i] +
                                             height * normal[i];
    }
  }
}

void CopyMosaic(const DicomHeader& header, size_t sample_size, bool to_picture,
                const std::byte* from, std::byte* to) {
  const Dims& tile = header.shape;
  const int64_t side = header.mosaic->side, width = header.mosaic->shape[1];
  for (int64_t slice = 0; slice < std::ssize(header.frames); ++slice) {
    for (int64_t y = 0; y < tile[0]; ++y) {
      const int64_t in_frames = (slice * tile[0] + y) * tile[1],
                    in_picture = (slice / side * tile[0] + y) * width + slice % side * tile[1];
      std::memcpy(to + (to_picture ? in_picture : in_frames) * sample_size,
                  from + (to_picture ? in_frames : in_picture) * sample_size,
                  tile[1] * sample_size);
    }
  }
}

}  // namespace hdfilter::formats
