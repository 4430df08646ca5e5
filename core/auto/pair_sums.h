// What the routes share that use each weight for both of its pixels: planes with wide margins, and
// the way from their sums to a part's changes.

#ifndef CORE_AUTO_PAIR_SUMS_H_
#define CORE_AUTO_PAIR_SUMS_H_

#include <functional>
#include <span>
#include <vector>

#include "core/auto/route.h"
#include "core/kernels/pairs.h"

namespace hdfilter::internal {

// The pixels on each side of a part's rows.
int64_t PairMargin(const Spec& spec);

// The memory of so many planes.
double PairBytes(const Spec& spec, const Vec3& part, int64_t planes);

// The pairs that have a pixel in a part, if each row is paired with `spare_rows` more than it
// needs.
double CountPairs(const Spec& spec, const Vec3& size, int64_t spare_rows);

// For copying a sample to the planes, or reading its sum.
inline constexpr double kPairSamplePrice = 18;

// A part of this size by dot products of so many dimensions.
double PairsPrice(const Spec& spec, const Vec3& size, int64_t dims, int64_t channels);

// The offer of such a route, if the request suits it. `price(size)` is that of one, and `planes`
// are those that it keeps.
std::optional<Offer> OfferPairs(const Spec& spec, const Options& options, int64_t planes,
                                const std::function<double(const Vec3&)>& price);

// The mean of each of the block's `planes` over `pixels`.
std::vector<float> MeansOf(const Block& block, std::span<const float* const> planes,
                           std::span<const Vec3> pixels);

// The base of those routes. They see the border as pixels, and not as weights that are folded.
class PairSums : public Route {
 protected:
  explicit PairSums(Tile& tile) : tile_(tile) {}

  // Whether the failures of a part have shown that even precise weights will not do.
  static bool IsHopeless(const Part& part);

  // Lays out the planes for a part, and clears the sums of so many channels. Weights are rough if
  // the target allows it and the part has not failed.
  void Start(const Part& part, int64_t channels);

  // Calls `visit(from, to)` with the offsets of each row of the part and its halo, in the block and
  // in the planes. It leaves out the rows that the border clips.
  template <class Visit>
  void ForEachSourceRow(const Visit& visit) const {
    ForEachRow(sources_, [&](const Vec3& row) {
      if (row[kY] % 16 == 0) tile_.job.monitor.Poll();
      if (!tile_.spec().Clips(row)) visit(tile_.block.layout.Offset(row), layout_.Offset(row));
    });
  }

  // Sets norms_ from the block's guide, and lists in imprecise_ the pixels of the part whose norms
  // are too large. It also packs the guide, if it is given somewhere to put it.
  void TakeNorms(const Part& part, std::span<const float> means, Planes* packed = nullptr);

  // Sums all pairs. `planes` needs only its features and values.
  void AddAllPairs(const Box& box, PairPlanes planes);

  // The divided sums of the part's row at `start`. See DividePairSums.
  Rows<float> Divide(const Part& part, const Vec3& start, int64_t first_plane = 0);

  // Writes a row's changes from those and its first, `shares`. The sums are of the values less
  // `means`.
  void WriteChanges(Part& part, const Vec3& start, Rows<const float> sums, const float* shares,
                    std::span<const float> means) const;

  // Writes the risks that the weights cause.
  void RateWeights(Part& part) const;

  // Filters the pixels of imprecise_ exactly.
  void RepairImprecise(Part& part) const;

  Tile& tile_;
  Box sources_{};
  Layout layout_;
  Planes sums_;
  Planes norms_;
  std::vector<int64_t> imprecise_;
  bool rough_ = false;
};

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_PAIR_SUMS_H_
