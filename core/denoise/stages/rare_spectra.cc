// What a subspace misses is mostly noise, and is removed. This keeps the part that is not: a rare
// material in one pixel, or a faint plume over many.

#include <algorithm>
#include <cmath>

#include "core/denoise/stages/stage.h"
#include "core/denoise/vector/loops.h"

namespace hdfilter::internal {
namespace {

// From 0 to 1 as the squared length of a vector goes from 4 to 8 deviations above that of noise in
// `dims` dimensions.
float Surprise(float squared, float dims) {
  const float deviations = (squared - dims) / (std::sqrt(2 * dims) + 1);
  return std::min(std::max(deviations / 4 - 1, 0.0F), 1.0F);
}

// It works on the whole inner layout, whose changes first hold what is missed.
class KeepRareSpectra : public Stage {
 public:
  static std::optional<Needs> Declare(const Outline& outline) {
    if (!outline.filters || !outline.has_residue) return std::nullopt;
    const Vec3& pool = outline.sizes.pool;
    const auto channels = static_cast<double>(outline.channels);
    const auto dims = static_cast<double>(std::min(outline.components, kMostComponents));
    return Needs{.sample_reach = Vec3{2 * pool[kZ], 2 * pool[kY], 2 * pool[kX]},
                 .work = channels * (2 * dims + 300),
                 .inner_planes = kPlanes,
                 .per_column = 2};
  }

  KeepRareSpectra(const Treatment& treatment, Monitor& monitor)
      : treatment_(treatment), monitor_(monitor) {}

  void Run(const Box& /*box*/, Canvas& canvas) override {
    layout_ = canvas.inner;
    length_ = layout_.length();
    scratch_.Resize(kPlanes, length_);
    for (const Treatment::Group& group : treatment_.groups) {
      if (group.projection.missed_dims() == 0) continue;
      scratch_.Fill(0);
      FindMissed(group, canvas);
      JudgeAlone(group.projection, canvas.changes);
      const bool pooled = FindPools(group.projection, canvas.changes);
      if (pooled) ShareOutPools(group.projection, canvas.changes);
      const Range& planes = group.projection.planes();
      for (int64_t plane = planes.begin; plane < planes.end; ++plane) {
        monitor_.Poll();
        float* changes = canvas.changes[plane];
        if (pooled) FindSpectrum(changes);
        SetProducts(changes, scratch_[kDropped], length_, changes);
        if (pooled) AddProducts(scratch_[kShares], scratch_[kSpectrum], length_, changes);
      }
    }
  }

 private:
  enum Plane {
    kValid,
    kScale,
    // What turns a missed sample into its part in a pool, and into its change.
    kWeights,
    kDropped,
    kGate,
    kShares,
    kSpectrum,
    kSums,
    kSpare,
    kPlanes
  };

  void FindMissed(const Treatment::Group& group, Canvas& canvas) {
    const Projection& projection = group.projection;
    const int64_t first = projection.planes().begin;
    const float caution = treatment_.caution();
    const int64_t width = layout_.box[kX].size();
    ForEachRow(layout_.box, [&](const Vec3& row) {
      monitor_.Poll();
      const int64_t in = canvas.outer.Offset(row);
      const int64_t out = layout_.Offset(row);
      for (int64_t x = 0; x < width; ++x) scratch_[kValid][out + x] = 1 - canvas.holes[in + x];
      Blend(canvas.scale + in, caution, canvas.scale + in, 0, width, scratch_[kScale] + out);
      const Rows<float> missed = From(canvas.changes, first, out);
      projection.ToChannels(From(canvas.noisy, group.first, in), layout_.row_stride, missed);
      for (int64_t c = 0; c < projection.planes().size(); ++c) {
        const float used = projection.has_noise(c) ? 1 : 0;
        Blend(canvas.samples[first + c] + out, used, missed[c], -used, width, missed[c]);
      }
    });
  }

  // A pixel that stands out alone keeps its own residue, and stays out of its neighbours' pools.
  void JudgeAlone(const Projection& projection, const Planes& missed) {
    const auto dims = static_cast<float>(projection.missed_dims());
    float* squares = scratch_[kSums];
    for (int64_t plane = projection.planes().begin; plane < projection.planes().end; ++plane) {
      monitor_.Poll();
      AddProducts(missed[plane], missed[plane], length_, squares);
    }
    for (int64_t i = 0; i < length_; ++i) {
      const float inverse = scratch_[kValid][i] / std::max(scratch_[kScale][i], 1e-10F);
      const float squared = std::min(squares[i], 1e28F) * inverse * inverse;
      const float alone = Surprise(squared, dims);
      scratch_[kWeights][i] = (1 - alone) * inverse;
      scratch_[kDropped][i] =
          scratch_[kValid][i] * (alone * (1 - dims / std::max(squared, dims)) - 1);
    }
  }

  void Pool(const float* from, float* to) const {
    SumAround(layout_, treatment_.outline.sizes.pool, from, to);
  }

  // Sets kSums to the pools of a plane of missed samples.
  void PoolMissed(const float* missed) {
    monitor_.Poll();
    SetProducts(missed, scratch_[kWeights], length_, scratch_[kSpare]);
    Pool(scratch_[kSpare], scratch_[kSums]);
  }

  // Marks the pools that noise cannot explain, and returns whether there are any.
  bool FindPools(const Projection& projection, const Planes& missed) {
    float* gate = scratch_[kGate];
    for (int64_t plane = projection.planes().begin; plane < projection.planes().end; ++plane) {
      PoolMissed(missed[plane]);
      AddProducts(scratch_[kSums], scratch_[kSums], length_, gate);
    }
    float* counts = scratch_[kSums];
    Pool(scratch_[kValid], counts);
    const auto dims = static_cast<float>(projection.missed_dims());
    const float variance = projection.coarse_variance();
    for (int64_t i = 0; i < length_; ++i) {
      gate[i] =
          scratch_[kValid][i] * Surprise(gate[i] / (variance * std::max(counts[i], 1.0F)), dims);
    }
    return std::any_of(gate, gate + length_, [](float share) { return share > 0; });
  }

  // Sets kSpectrum to a plane's part in the spectrum of the marked pools around each pixel.
  void FindSpectrum(const float* missed) {
    PoolMissed(missed);
    SetProducts(scratch_[kSums], scratch_[kGate], length_, scratch_[kSums]);
    Pool(scratch_[kSums], scratch_[kSpectrum]);
  }

  // Sets kShares. Each pixel under those pools keeps as much of their spectrum as it has. A pool's
  // mean would blur a plume's edge instead.
  void ShareOutPools(const Projection& projection, const Planes& missed) {
    float* shares = scratch_[kShares];
    // The valid pixels are not needed again.
    float* norms = scratch_[kValid];
    std::fill_n(norms, length_, 0.0F);
    const float* spectrum = scratch_[kSpectrum];
    for (int64_t plane = projection.planes().begin; plane < projection.planes().end; ++plane) {
      FindSpectrum(missed[plane]);
      AddProducts(scratch_[kSpare], spectrum, length_, shares);
      AddProducts(spectrum, spectrum, length_, norms);
    }
    // A plume lifts several of the pools over a pixel, and chance seldom more than one.
    constexpr float kEnough = 5;
    float* marked = scratch_[kSums];
    Pool(scratch_[kGate], marked);
    for (int64_t i = 0; i < length_; ++i) {
      shares[i] *=
          std::min(marked[i] / kEnough, 1.0F) * scratch_[kScale][i] / std::max(norms[i], 1e-12F);
    }
  }

  const Treatment& treatment_;
  Monitor& monitor_;
  Layout layout_{};
  int64_t length_ = 0;
  Planes scratch_;
};

}  // namespace

const StageKind kKeepRareSpectra = KindOf<KeepRareSpectra>("project");

}  // namespace hdfilter::internal
