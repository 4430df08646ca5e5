#include "client/formats/scans/dicom_file.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "absl/strings/match.h"
#include "client/formats/common/text.h"
#include "client/formats/scans/dicom_dataset.h"
#include "client/formats/scans/dicom_mosaic.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

// Looks a frame's attributes up. An enhanced file has them in groups: the frame's own, or shared.
class FrameAttributes {
 public:
  FrameAttributes(DcmItem& dataset, DcmItem* own) : dataset_(dataset), groups_{own, nullptr} {
    dataset.findAndGetSequenceItem(DCM_SharedFunctionalGroupsSequence, groups_[1]);
  }

  // Empty unless there are `count` of them.
  std::vector<double> Get(const DcmTagKey& key, size_t count) const {
    for (DcmItem* group : {groups_[0], groups_[1], &dataset_}) {
      if (group == nullptr) continue;
      if (std::vector<double> found = Numbers(*group, key, group != &dataset_);
          found.size() == count)
        return found;
    }
    return {};
  }

  double One(const DcmTagKey& key, double fallback) const {
    const std::vector<double> found = Get(key, 1);
    return found.empty() ? fallback : found.front();
  }

  // The time of day in a value of the type TM, or of DT, which starts with a date. NaN if there is
  // none.
  double Seconds(const DcmTagKey& key, size_t date_size) const {
    const std::string text =
        groups_[0] != nullptr ? Text(*groups_[0], key, true) : Text(dataset_, key);
    const std::string time(Slice(text.substr(0, text.find_first_of("+-")), date_size));
    const double digits = time.size() >= 6 ? ParseNumber(time).value_or(NAN) : NAN;
    return 3600 * std::floor(digits / 1e4) + 60 * std::fmod(std::floor(digits / 100), 100) +
           std::fmod(digits, 100);
  }

 private:
  DcmItem& dataset_;
  std::array<DcmItem*, 2> groups_;
};

// The order that the file declares. An enhanced file's frames may be stored in any other.
std::vector<double> OrderOf(DcmItem& dataset, DcmItem* own, const FrameAttributes& attributes) {
  std::vector<double> order = {Number(dataset, DCM_TemporalPositionIdentifier, 0),
                               Number(dataset, DCM_EchoNumbers, 0),
                               Number(dataset, DCM_InstanceNumber, 0)};
  if (own != nullptr)
    std::ranges::copy(Numbers(*own, DCM_DimensionIndexValues, true), std::back_inserter(order));
  for (const DcmTagKey& key :
       {DCM_TemporalPositionIndex, DCM_EffectiveEchoTime, DCM_AcquisitionNumber, DCM_TriggerTime})
    order.push_back(attributes.One(key, 0));
  return order;
}

std::vector<double> TimesOf(const FrameAttributes& attributes) {
  constexpr size_t kDateSize = 8;
  return {attributes.One(DCM_FrameReferenceTime, NAN) / 1000,
          attributes.One(DCM_TriggerTime, NAN) / 1000,
          attributes.One(DCM_NominalCardiacTriggerDelayTime, NAN) / 1000,
          attributes.One(DCM_TemporalPositionTimeOffset, NAN),
          attributes.Seconds(DCM_FrameAcquisitionDateTime, kDateSize),
          attributes.Seconds(DCM_AcquisitionTime, 0)};
}

absl::Status ReadFrames(DcmItem& dataset, int64_t count, DicomHeader& header) {
  DcmSequenceOfItems* groups = nullptr;
  dataset.findAndGetSequence(DCM_PerFrameFunctionalGroupsSequence, groups);
  DcmObject* own = nullptr;
  for (int64_t i = 0; i < count; ++i) {
    // A file that was cut down to its first frames may still describe them all.
    own = groups != nullptr && groups->card() >= count ? groups->nextInContainer(own) : nullptr;
    if (i > 0 && own == nullptr) {
      header.frames.push_back({.slope = header.frames[0].slope,
                               .intercept = header.frames[0].intercept,
                               .order = header.frames[0].order});
      continue;
    }
    const FrameAttributes attributes(dataset, static_cast<DcmItem*>(own));
    DicomFrame frame{
        .slope = attributes.One(DCM_RescaleSlope, attributes.One(DCM_DoseGridScaling, 1)),
        .intercept = attributes.One(DCM_RescaleIntercept, 0),
        .order = OrderOf(dataset, static_cast<DcmItem*>(own), attributes),
        .times = TimesOf(attributes)};
    if (frame.slope == 0) frame.slope = 1;
    if (const std::vector<double> at = attributes.Get(DCM_ImagePositionPatient, 3); !at.empty())
      frame.position = {at[0], at[1], at[2]};
    header.frames.push_back(frame);
    const std::vector<double> orientation = attributes.Get(DCM_ImageOrientationPatient, 6);
    if (i > 0 && !std::ranges::equal(orientation, header.orientation,
                                     [](double a, double b) { return std::abs(a - b) < 0.01; })) {
      return Invalid(
          "its frames face different ways, so they are no volume: split it with dcm2niix");
    }
    if (i > 0) continue;
    header.orientation = orientation;
    header.repetition_seconds = attributes.One(DCM_RepetitionTime, 0) / 1000;
    header.spacing = attributes.Get(DCM_PixelSpacing, 2);
    if (header.spacing.empty()) header.spacing = attributes.Get(DCM_ImagerPixelSpacing, 2);
    header.slice_spacing =
        std::abs(attributes.One(DCM_SpacingBetweenSlices, attributes.One(DCM_SliceThickness, 0)));
  }
  // A dose grid gives the distance of each frame from the first.
  if (const std::vector<double> offsets = Numbers(dataset, DCM_GridFrameOffsetVector);
      std::ssize(offsets) == count && header.frames[0].position && !header.orientation.empty()) {
    const Vector3 first = *header.frames[0].position, normal = SliceNormal(header.orientation);
    for (int64_t i = 0; i < count; ++i) {
      const double d = offsets[i] - offsets[0];
      header.frames[i].position = {first[0] + d * normal[0], first[1] + d * normal[1],
                                   first[2] + d * normal[2]};
    }
  }
  return absl::OkStatus();
}

}  // namespace

Vector3 SliceNormal(const std::vector<double>& orientation) {
  const std::vector<double>& o = orientation;
  return {o[1] * o[5] - o[2] * o[4], o[2] * o[3] - o[0] * o[5], o[0] * o[4] - o[1] * o[3]};
}

absl::StatusOr<DicomHeader> ReadDicomHeader(const Path& path, const ReadOptions& options) {
  DcmDataset dataset;
  RETURN_IF_ERROR(LoadDataset(path, dataset).status());
  DicomHeader header{path, Text(dataset, DCM_SeriesInstanceUID), Text(dataset, DCM_SeriesNumber),
                     Text(dataset, DCM_SOPInstanceUID), Number(dataset, DCM_InstanceNumber, 0)};
  if (!dataset.tagExists(DCM_PixelData) && !dataset.tagExists(DCM_FloatPixelData) &&
      !dataset.tagExists(DCM_DoubleFloatPixelData)) {
    return dataset.tagExists(DCM_BitsAllocated)
               ? absl::StatusOr<DicomHeader>(Damaged("it ends before its pixels"))
               : header;
  }
  header.shape = {Whole(dataset, DCM_Rows, 0), Whole(dataset, DCM_Columns, 0)};
  const Dims dims = {std::max<int64_t>(1, Whole(dataset, DCM_NumberOfFrames, 1)), header.shape[0],
                     header.shape[1], Whole(dataset, DCM_SamplesPerPixel, 1)};
  const size_t size = std::clamp<int64_t>(Whole(dataset, DCM_BitsAllocated, 8) / 8, 1, 8);
  RETURN_IF_ERROR(CheckSize(dims, size, options));
  std::error_code error;
  const auto file_size = static_cast<double>(std::filesystem::file_size(path, error));
  RETURN_IF_ERROR(CheckPacking(Count(dims) * static_cast<double>(size), file_size, options));
  if (static_cast<double>(dims[0]) > file_size)
    return Damaged("it claims more frames than it has bytes");
  header.frame_seconds = Number(dataset, DCM_FrameTime, 0) / 1000;
  // The first of these steps is 0.
  if (const std::vector<double> steps = Numbers(dataset, DCM_FrameTimeVector); steps.size() > 1)
    header.frame_seconds = std::accumulate(steps.begin() + 1, steps.end(), 0.0) /
                           static_cast<double>(steps.size() - 1) / 1000;
  RETURN_IF_ERROR(ReadFrames(dataset, dims[0], header));
  UnpackMosaic(dataset, header);
  return header;
}

}  // namespace hdfilter::formats
