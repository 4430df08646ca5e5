#include "core/denoise/estimate/learn.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "core/base/samples.h"
#include "core/denoise/estimate/cells.h"
#include "core/denoise/estimate/components.h"
#include "core/denoise/estimate/find_stripes.h"
#include "core/denoise/estimate/floor.h"
#include "core/denoise/estimate/grain.h"
#include "core/denoise/estimate/history.h"
#include "core/denoise/estimate/law.h"
#include "core/denoise/estimate/noise.h"
#include "core/denoise/estimate/photons.h"
#include "core/denoise/estimate/spectra.h"
#include "core/denoise/model/sizes.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {
namespace {

using Eigen::VectorXd;

// Below these, a map loses more than it gains: by its own errors, and by following texture.
constexpr double kLeastSpread = 0.2;
constexpr double kLeastLoudNoise = 0.3;

// With a column for each component.
Eigen::MatrixXd Basis(const Subspace& subspace) {
  return Eigen::MatrixXf::Map(subspace.basis.data(), subspace.planes.size(), subspace.dims())
      .cast<double>();
}

// Each step finds one thing in the cells, and the next sees them with that taken out.
class Learner {
 public:
  Learner(const Source& source, const Source* noise_map, const Denoise& denoise, const Sizes& sizes,
          uint64_t seed, Monitor& monitor)
      : source_(source),
        noise_map_(noise_map),
        denoise_(denoise),
        is_told_(!denoise.noise_sigma.empty() || noise_map != nullptr),
        wanted_(denoise.noise_model == NoiseModel::kAuto && is_told_ ? NoiseModel::kWhite
                                                                     : denoise.noise_model),
        sizes_(sizes),
        seed_(seed),
        monitor_(monitor),
        channels_(lesson_.model.channels) {
    channels_.resize(source.planes());
  }

  Lesson Run() && {
    // Until the noise is known, a spike has only to stand out from its neighbours.
    if (denoise_.despike) preparation_.spike_noise.resize(source_.planes());
    Sample();
    AllowGapsIfNeeded();
    if (IsMosaic(cells_)) {
      Warn(
          "this looks like a raw Bayer mosaic, whose neighbouring pixels are different colours: "
          "set bayer to denoise its phases as four channels, or demosaic it first");
      if (wanted_ == NoiseModel::kAuto) noise_.setZero();
    }
    if (wanted_ != NoiseModel::kWhite) RemoveStripes();
    ChooseSpacing();
    if (wanted_ == NoiseModel::kAuto || wanted_ == NoiseModel::kPoisson) {
      SetLines(FindLines(source_, cells_, noise_, denoise_, monitor_));
    }
    if (wanted_ == NoiseModel::kSpeckle) AssumeSpeckle();
    if (denoise_.despike || !preparation_.curves.empty()) SampleEvenly();
    if (wanted_ == NoiseModel::kRician) AssumeRician();
    ReadGivenNoise();
    for (const Range& planes : Groups(source_.planes())) LearnGroup(planes);
    if (IsPatternTakenForNoise()) LearnFromFloor();
    CheckFit();
    return std::move(lesson_);
  }

 private:
  double centre(int64_t plane) const { return source_.scan().active[plane].centre; }
  double unit(int64_t plane) const { return source_.units()[plane]; }

  void Warn(const std::string& warning) {
    if (std::ranges::count(lesson_.warnings, warning) == 0) lesson_.warnings.push_back(warning);
  }

  void Sample() {
    cells_ = {};
    cells_ =
        SampleCells(source_, preparation_, sizes_.patch, seed_, monitor_, lesson_.model.spacing);
    noise_ = VectorXd::Map(EstimateNoise(cells_, monitor_).data(), source_.planes());
  }

  // Whole pixels tell best how the channels go together, but each channel may have gaps of its own.
  void AllowGapsIfNeeded() {
    const int64_t most = std::min(Volume(sizes_.shape), MostCellSamples(source_.planes()));
    if (!MayHaveGaps(source_.scan()) || 8 * cells_.count * cells_.size >= most) return;
    const int64_t whole = cells_.count;
    preparation_.allows_gaps = true;
    Sample();
    if (cells_.count > 2 * whole) return;
    preparation_.allows_gaps = false;
    Sample();
  }

  // An enlarged picture is looked at in ever wider lattices, until one is as sharp as a camera's.
  void ChooseSpacing() {
    // The lattice must have cells enough to show a grain.
    constexpr int64_t kFewestPixels = 64 * 64;
    if (!sizes_.is_picture() || wanted_ == NoiseModel::kWhite || is_told_ || denoise_.gain) return;
    const bool rounded = !IsFloat(source_.tensor().info.type) && source_.planes() > 0;
    const double rounding = rounded ? 1 / (12 * unit(0) * unit(0)) : 0;
    int64_t& spacing = lesson_.model.spacing;
    while (spacing < kWidestSpacing && IsOversampled(cells_, rounding)) {
      const Vec3 shape = Lattice{spacing + 1}.ShapeIn(sizes_.shape);
      if (std::min(shape[kY], shape[kX]) < 32 || shape[kY] * shape[kX] < kFewestPixels) return;
      ++spacing;
      Sample();
    }
  }

  void RemoveStripes() {
    if (!CanShowStripes(ToVec3(source_.tensor().info.shape, 1), source_.planes())) return;
    lesson_.stripes = FindStripes(source_, cells_, seed_, monitor_);
    lesson_.model.striped = !lesson_.stripes.empty();
    if (!lesson_.model.striped) return;
    preparation_.stripes = &lesson_.stripes;
    Sample();
  }

  void SetCurves() {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      preparation_.curves.emplace_back(channels_[plane], centre(plane), unit(plane));
    }
  }

  void SetLines(const Lines& lines) {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const std::optional<VarianceLine>& line = lines[plane];
      if (!line) continue;
      is_textured_ |= line->textured;
      // Anscombe's transform adds 3/8 of a count.
      const double span = line->variance / line->gain + 3 * line->gain / 8;
      channels_[plane] = {.law = NoiseModel::kPoisson,
                          .noise = std::sqrt(line->gain * span) * unit(plane),
                          .pivot = centre(plane) + line->pivot * unit(plane),
                          .zero = centre(plane) + (line->pivot - span) * unit(plane),
                          .sparse = cells_.channels[plane].counts.has_value()};
    }
    if (std::ranges::count(lines, false, [](const auto& line) { return line.has_value(); }) <
        std::ssize(lines))
      SetCurves();
  }

  // Whether a channel can hold magnitudes. A few samples may have been pushed below 0, as by
  // resampling.
  bool IsMagnitude(int64_t plane) {
    const double typical = TypicalBrightness(source_, cells_, plane);
    const Channel& channel = source_.scan().active[plane];
    if (typical > 0 && channel.min >= -typical / 4) return true;
    if (noise_[plane] > 0) {
      Warn(
          "speckle and Rician noise need magnitudes, but there are negative samples: "
          "those channels are denoised as if the noise did not depend on the brightness");
    }
    return false;
  }

  void AssumeSpeckle() {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      if (!IsMagnitude(plane)) continue;
      channels_[plane] = {.law = NoiseModel::kSpeckle,
                          .noise = noise_[plane] * unit(plane),
                          .pivot = TypicalBrightness(source_, cells_, plane)};
    }
    SetCurves();
  }

  void AssumeRician() {
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      monitor_.Poll();
      if (!IsMagnitude(plane)) continue;
      channels_[plane].law = NoiseModel::kRician;
      noise_[plane] = EstimateRicianNoise(cells_, plane, -centre(plane) / unit(plane));
    }
  }

  // Samples again, through the curves and with the noise that spikes must stand out from.
  void SampleEvenly() {
    const auto keep_fitted_noise = [&] {
      // Measuring again would find the darkest cells, where few counts leave less than the line.
      for (int64_t plane = 0; plane < source_.planes(); ++plane) {
        const ChannelModel& channel = channels_[plane];
        if (channel.law == NoiseModel::kPoisson) noise_[plane] = channel.noise / unit(plane);
      }
    };
    if (denoise_.despike) {
      if (wanted_ == NoiseModel::kSpeckle) Sample();
      keep_fitted_noise();
      preparation_.spike_noise.assign(noise_.begin(), noise_.end());
    }
    Sample();
    keep_fitted_noise();
  }

  // Whether the first component's noise is well above what its spectrum leaves room for.
  bool IsPatternTakenForNoise() {
    // Removing more than the noise can pay, and the floor of a steep spectrum reads a little low.
    constexpr double kLeastShare = 0.7;
    const bool finds_level = wanted_ == NoiseModel::kAuto && !denoise_.gain && !IsSparse();
    if (!finds_level || !sizes_.is_picture() || source_.planes() == 0) return false;
    const Subspace& subspace = lesson_.model.subspaces.front();
    std::vector<double> weights;
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const double noise = channels_[plane].noise / unit(plane);
      weights.push_back(noise > 1e-15 ? subspace.basis[plane] / noise : 0);
    }
    if (std::ranges::count(weights, 0) == source_.planes()) return false;
    Eigen::ArrayXd deviations = Eigen::ArrayXd::Constant(cells_.size, subspace.noise.front());
    for (int64_t k = 0; k < std::ssize(subspace.grains.front()); ++k) {
      deviations[k] *= subspace.grains.front()[Ravel(cells_.frequencies[k], cells_.shape)];
    }
    const std::optional<Floor> floor =
        MeasureFloor(source_, cells_, lesson_.model.spacing, weights, monitor_);
    // Clipping hides a part of the noise from the floor as well.
    double shown = 1;
    for (const CellChannel& channel : cells_.channels) {
      const auto shares = Eigen::ArrayXf::Map(channel.noise_shares.data(), cells_.count);
      shown = std::min<double>(shown, shares.sum() / std::max<double>((shares > 0).count(), 1));
    }
    return floor &&
           floor->middle < kLeastShare * std::sqrt(shown) * Level(cells_, deviations, kMiddleBand);
  }

  // Starts again with white noise at the level of each channel's floor.
  void LearnFromFloor() {
    lesson_ = {.model = {.channels = std::vector<ChannelModel>(source_.planes()),
                         .spacing = lesson_.model.spacing}};
    preparation_.curves.clear();

    Sample();
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      std::vector<double> weights(source_.planes());
      weights[plane] = 1;
      const std::optional<Floor> floor =
          MeasureFloor(source_, cells_, lesson_.model.spacing, weights, monitor_);
      if (floor) noise_[plane] = std::min(noise_[plane], floor->high);
      given_.push_back(noise_[plane] * unit(plane));
    }
    is_told_ = true;
    wanted_ = NoiseModel::kWhite;
    LearnGroup({0, source_.planes()});
  }

  void CheckFit() {
    // White noise leaves none. Fine texture, such as gravel, leaves a few.
    constexpr double kMostLouder = 0.15;
    if (is_told_ || denoise_.gain || IsSparse()) return;
    int64_t misfits = 0;
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      monitor_.Poll();
      const double noise = noise_[plane];
      misfits +=
          noise > 0 && ShareOfLouderCells(cells_, plane, noise, lesson_.model.varies) > kMostLouder
              ? 1
              : 0;
    }
    if (4 * misfits <= source_.planes()) return;
    Warn(
        "the noise fits no model, as it is much stronger in some places, so some of it stays: "
        "try despike for hot pixels, noise_model speckle for radar and ultrasound, or a higher "
        "strength");
  }

  bool IsSparse() const { return std::ranges::any_of(channels_, &ChannelModel::sparse); }

  // Whether the samples are a sensor's own, whose noise depends on the brightness and nothing else.
  bool IsFromSensor() const {
    return denoise_.gain || IsSparse() || (denoise_.bayer && wanted_ == NoiseModel::kAuto);
  }

  Freedom freedom() const {
    if (IsFromSensor() || is_textured_ || lesson_.model.varies) return Freedom::kWhite;
    if (wanted_ == NoiseModel::kCorrelated) return Freedom::kCorrelated;
    if (wanted_ != NoiseModel::kWhite) return Freedom::kAny;
    return is_told_ ? Freedom::kNone : Freedom::kWhite;
  }

  // A map counts by its root mean square over the cells.
  void ReadGivenNoise() {
    for (int64_t plane = 0; plane < source_.planes() && !denoise_.noise_sigma.empty(); ++plane) {
      given_.push_back(OneOrEach(denoise_.noise_sigma, source_.scan().active[plane].index));
    }
    if (noise_map_ == nullptr) return;
    const Preparation as_it_is;
    SampleReader reader(*noise_map_, as_it_is, monitor_);
    std::vector<double> squares(noise_map_->planes());
    for (const Box& box : cells_.boxes) {
      monitor_.Poll();
      const Vec3 corner = Absolute(box, {});
      reader.Read(BoxOf(corner));
      for (size_t i = 0; i < squares.size(); ++i)
        squares[i] += std::pow(*reader.original(corner)[i], 2);
    }
    for (int64_t plane = 0; plane < source_.planes(); ++plane) {
      const double rms = std::sqrt(OneOrEach(squares, plane) / std::max<double>(cells_.count, 1));
      given_.push_back(rms > 0 ? rms * unit(plane)
                               : OneOrEach(noise_map_->scan().active, plane).max);
    }
  }

  // In the channel's own units.
  std::optional<double> GivenNoise(int64_t plane) const {
    return is_told_ ? std::optional(given_[plane]) : std::nullopt;
  }

  // The noise at high frequencies by which the channels are weighed against each other.
  VectorXd WhiteNoise(const Range& planes) {
    VectorXd noise = noise_.segment(planes.begin, planes.size());
    if (freedom() != Freedom::kNone && planes.size() >= kManyChannels) {
      const VectorXd left = Spectra(cells_, planes, noise, monitor_).Unpredicted(cells_.high());
      for (int64_t c = 0; c < planes.size(); ++c) {
        if (channels_[planes.begin + c].law == NoiseModel::kPoisson) continue;
        // Noise that varies is above what the calmest cells show.
        noise[c] *=
            lesson_.model.varies && std::isfinite(left[c]) ? left[c] : std::min(1.0, left[c]);
      }
    }
    for (int64_t c = 0; c < planes.size(); ++c) {
      const std::optional<double> given = GivenNoise(planes.begin + c);
      if (given && (freedom() == Freedom::kNone || *given == 0 || noise[c] == 0)) {
        noise[c] = std::min(*given / unit(planes.begin + c), 1e100);
      }
    }
    return (noise.array() > 1e-30).select(noise, 0);
  }

  // The first group decides for all whether the noise varies, since they share one map.
  Components FindGroup(const Range& planes) {
    const VectorXd noise = WhiteNoise(planes);
    const int64_t spare = lesson_.model.varies ? kFaintComponents : 0;
    Components found = FindComponents(cells_, planes, noise, freedom(), spare, monitor_);
    const bool white = std::ranges::all_of(found.subspace.grains, &Grain::empty);
    // Interpolation leaves a lattice's noise a little correlated, even if it passes for white.
    if (white && lesson_.model.spacing > 1 && freedom() == Freedom::kAny) {
      return FindComponents(cells_, planes, noise, Freedom::kCorrelated, 0, monitor_);
    }
    const bool is_even = is_told_ || wanted_ == NoiseModel::kWhite || IsFromSensor();
    if (planes.begin > 0 || is_even || is_textured_ || !white) return found;
    // Texture cancels best in the last component.
    const Spectra spectra(cells_, planes, noise, monitor_);
    const std::optional<Unevenness> uneven = MeasureUnevenness(
        cells_, spectra.Along(Basis(found.subspace).rightCols(1)).data(), spectra.NoiseShares());
    if (!uneven || uneven->spread < kLeastSpread || uneven->loud_noise < kLeastLoudNoise)
      return found;
    lesson_.model.varies = true;
    // The calmest cells gave the level so far. A curve is defined by its own.
    const bool keeps_level = !preparation_.curves.empty() || planes.size() >= kManyChannels;
    return FindComponents(cells_, planes, WhiteNoise(planes) * (keeps_level ? 1 : uneven->level),
                          freedom(), kFaintComponents, monitor_);
  }

  void LearnGroup(const Range& planes) {
    Components found = FindGroup(planes);
    if (!is_told_) {
      for (float& noise : found.subspace.noise) noise *= static_cast<float>(found.boldness);
    }
    if (found.doubtful && !is_told_) {
      Warn(
          "the noise cannot be told from fine texture, so little is removed: if it is noise, set "
          "noise_model to correlated");
    }
    const Spectra spectra(cells_, planes, found.noise, monitor_);
    const Eigen::MatrixXd basis = Basis(found.subspace);
    const Eigen::MatrixXf covariance =
        (basis.transpose() * spectra.Covariance({0, 1}) * basis / static_cast<double>(cells_.size))
            .cast<float>();
    found.subspace.covariance.assign(covariance.data(), covariance.data() + covariance.size());
    lesson_.model.subspaces.push_back(std::move(found.subspace));
    const VectorXd mean = spectra.mean().cwiseProduct(found.noise);
    for (int64_t c = 0; c < planes.size(); ++c) {
      const int64_t plane = planes.begin + c;
      const Channel& scanned = source_.scan().active[plane];
      ChannelModel& channel = channels_[plane];
      channel.noise = GivenNoise(plane).value_or(found.noise[c] * unit(plane));
      channel.mean = centre(plane) + mean[c] * unit(plane);
      if (channel.law == NoiseModel::kSpeckle) {
        channel.lift = SpeckleLift(cells_, plane, channel.noise / channel.pivot);
      }
      if (cells_.channels[plane].has_floor) channel.floor = scanned.min;
      if (cells_.channels[plane].has_ceiling) channel.ceiling = scanned.max;
    }
  }

  const Source& source_;
  const Source* noise_map_;
  const Denoise& denoise_;
  // Whether the request gives the noise's level.
  bool is_told_;
  NoiseModel wanted_;
  const Sizes& sizes_;
  uint64_t seed_;
  Monitor& monitor_;

  Lesson lesson_;
  std::vector<ChannelModel>& channels_;
  Preparation preparation_;
  Cells cells_;
  // Of each plane of the cells, at high frequencies.
  VectorXd noise_;

  std::vector<double> given_;
  // Whether fine texture is known to fill even the calm cells.
  bool is_textured_ = false;
};

}  // namespace

absl::StatusOr<Lesson> Learn(const Source& source, const Source* noise_map, const Options& options,
                             Monitor& monitor) {
  const Sizes sizes = ChooseSizes(ToVec3(source.tensor().info.shape, 1), source.planes());
  if (!options.calibration) {
    const auto& denoise = std::get<Denoise>(options.operation);
    return Learner(source, noise_map, denoise, sizes, options.seed, monitor).Run();
  }
  absl::StatusOr<DenoiseModel> model =
      Unpack(options.calibration->denoise_model, source.planes(), Volume(sizes.patch));
  if (!model.ok()) return model.status();
  Lesson lesson = {.model = *std::move(model)};
  if (!sizes.is_picture()) lesson.model.spacing = 1;
  if (lesson.model.striped && CanShowStripes(sizes.shape, source.planes())) {
    const Cells cells = SampleCells(source, {}, sizes.patch, options.seed, monitor);
    lesson.stripes = FindStripes(source, cells, options.seed, monitor);
  }
  return lesson;
}

}  // namespace hdfilter::internal
