// What the routes of "auto" cost. docs/auto.md derives the model.
//
// A price is a sum of counts, which follow from the request, times the constants below. Its unit is
// one operation of the exact filter's rows, which is also that of Estimate::work.

#ifndef CORE_AUTO_COST_MODEL_H_
#define CORE_AUTO_COST_MODEL_H_

#include <cstdint>

#include "core/kernels/exact.h"
#include "core/low_rank/axis_blur.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

// `./dev tune cost` fits these. They are fixed, and not measured at run time, so that a request
// gives the same result however busy the machine is.
struct CostConstants {
  // For each operation that TapWork counts, with vectors across pixels: by the definition, with
  // each weight used for both of its pixels, and with rough weights.
  double exact_rows = 1;
  double shared_rows = 1.1;
  double rough_rows = 0.48;
  // For surveying a pixel of a tile or its halo, and for its risk.
  double survey = 91;
  // For each operation of a single pixel, with vectors across its taps.
  double plain_pixel = 1;
  double guided_pixel = 1.8;
  double rough_pixel = 0.58;
  // On top of those, once the window has outgrown the second-level cache.
  double uncached_pixel = 0.05;
  // For each single pixel, and for each tap that the border makes it work out anew.
  double pixel = 6400;
  double border_tap = 250;

  // For each operation of the low-rank engine that LowRankCounts counts.
  double gather = 0.64;
  double blur = 1.1;
  double mix = 0.97;
  double evaluate = 2.1;
  // On top of those, where the sums of many bands outgrow the second-level cache.
  double uncached_sums = 0.17;
  // For choosing a landmark.
  double landmark = 1.2e5;
  // For finishing a pixel, each of its channels, and a tile.
  double finish_pixel = 130;
  double finish_channel = 20;
  double tile = 2e5;
  // For each entry of the matrices that are fitted to the window.
  double grid_entry = 790;

  // For each operation that ExactPixelWork counts in a weighted block, and for each square.
  double giver = 0.83;
  double square = 6700;

  // For each pair of pixels, each of its dimensions and each of its channels, by dot products.
  double pair = 6;
  double pair_dim = 1.5;
  double pair_channel = 6;
  // For copying a sample to the planes of such a route, or reading its sum.
  double pair_sample = 18;
  // For each pair by running sums, each of its planes, columns and channels.
  double patch = 14;
  double patch_plane = 8;
  double patch_column = 3.4;
  double patch_channel = 8;
  // For each band and component of a pixel, and for learning the components of one band.
  double projection = 3.8;
  double subspace = 2.9e5;
  // For sorting a giver into its cell, and for each of its planes.
  double cell_giver = 940;
  double cell_plane = 210;
  // For each operation that TapWork counts for a cell, and for ruling a cell out.
  double cell = 1;
  double cell_choice = 1.7;
  // For sorting a pixel into its batch, and writing its result.
  double cell_pixel = 2400;
};

// A tile of this size, row by row.
double RowsPrice(const Spec& spec, const Vec3& size, const CostConstants& constants = {});

// The same with so many taps and rough weights.
double ThinPrice(const Spec& spec, const Vec3& size, double taps,
                 const CostConstants& constants = {});

// So many squares of a weighted block, if this share of its pixels gives.
double GiversPrice(const Spec& spec, int64_t squares, double share,
                   const CostConstants& constants = {});

// A tile of this size by dot products of so many dimensions.
double PairsPrice(const Spec& spec, const Vec3& size, int64_t dims, int64_t channels,
                  const CostConstants& constants = {});

// The same by running sums.
double PatchesPrice(const Spec& spec, const Vec3& size, const CostConstants& constants = {});

// The same in a subspace, without its repairs.
double SubspacePrice(const Spec& spec, const Vec3& size, int64_t components,
                     const CostConstants& constants = {});

// Making the cells of such a tile, and summing them for so many pixels if `near` of `all` count.
double MakingCellsPrice(const Spec& spec, const Vec3& size, const CostConstants& constants = {});
double CellsPrice(const Spec& spec, int64_t pixels, double all, double near,
                  const CostConstants& constants = {});

// One pixel of `tile`, on average.
double PixelPrice(const Spec& spec, const Box& tile, bool rough = false,
                  const CostConstants& constants = {});

// The low-rank route without its repairs, as a function of the number of landmarks.
class LowRankPrice {
 public:
  LowRankPrice(const Spec& spec, const Vec3& size, const Steps& steps,
               const CostConstants& constants = {});

  double operator()(int64_t landmarks) const {
    return fixed_ + static_cast<double>(landmarks) * (linear_ + quadratic_ * landmarks);
  }

 private:
  double fixed_;
  double linear_;
  double quadratic_;
};

// Fitting the grid's matrices to the window, which all but the outermost tiles share.
double GridPrice(const Spec& spec, const Vec3& size, const Steps& steps,
                 const CostConstants& constants = {});

}  // namespace hdfilter::internal

#endif  // CORE_AUTO_COST_MODEL_H_
