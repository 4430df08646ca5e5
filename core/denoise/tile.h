#ifndef CORE_DENOISE_TILE_H_
#define CORE_DENOISE_TILE_H_

#include <vector>

#include "core/denoise/finish.h"
#include "core/denoise/pilot.h"
#include "core/denoise/projection.h"
#include "core/denoise/reader.h"
#include "core/denoise/recipe.h"
#include "core/denoise/residue.h"
#include "core/denoise/settings.h"
#include "core/exact/exact.h"
#include "core/tiles/run_tiles.h"

namespace hdfilter::internal {

// A model in the form that the tiles use, and share.
struct Treatment {
  struct Group {
    Projection projection;
    std::vector<Recipe> recipes;
  };

  // `source` is centred on the model's means, and its units are the noise to remove. `stripes` must
  // outlive the result.
  Treatment(const Source& source, const DenoiseSettings& settings, const DenoiseModel& model,
            const Stripes& stripes, bool despike);

  Preparation preparation;
  std::vector<Group> groups;
  std::vector<Finisher> finishers;
  // Whether any component has a coarse pass, and whether any subspace leaves something out.
  bool coarse = false;
  bool has_residue = false;
  // An area of this size whose pixels are all alike has no noise.
  Vec3 flat_area{};
};

// Denoises a tile: projects it on its components, makes a pilot estimate of each by shrinkage, and
// runs a bilateral filter that the pilot guides. A picture also gets the pilot's non-local means.
class DenoiseTiles : public TileFilter {
 public:
  DenoiseTiles(const Source& source, const DenoiseSettings& settings, const Treatment& treatment,
               Monitor& monitor)
      : source_(source),
        settings_(settings),
        treatment_(treatment),
        monitor_(monitor),
        reader_(source, treatment.preparation, monitor),
        residue_(settings.pool, monitor),
        pilot_maker_(settings, monitor),
        exact_(settings.spec.window, monitor) {}

  Tally Filter(int64_t index, Changes& changes, StageClock& clock) override;

 private:
  // The part of the image within `reach` of the tile.
  Box Around(const Vec3& reach) const;

  // Sets noisy_, holes_, marks_ and residue_ for the tile and its halo.
  void Load();
  void LoadRow(const Vec3& row, int64_t width);

  // Sets frozen_: the pixels that are missing, or in a flat area such as a mask, which has no
  // noise.
  void FindFrozen();

  // Fills the holes near valid pixels, and returns the plane that says which pixels have a value.
  const float* FillNearHoles();

  // Sets denoised_ from a group's `noisy` components.
  void DenoiseComponents(Rows<const float> noisy, const std::vector<Recipe>& recipes,
                         StageClock& clock);

  // Averages the first plane of denoised_ with the non-local means of its pilot.
  void AverageWithAlike(const Recipe& recipe);

  // Adds the channels of denoised_ to `results`.
  void AddChannels(const Projection& projection, Changes& results);

  // Turns `results` into changes, and returns the number of valid pixels.
  int64_t Finish(Changes& results);

  const Source& source_;
  const DenoiseSettings& settings_;
  const Treatment& treatment_;
  Monitor& monitor_;

  Box tile_{};
  // Of the planes down to frozen_, and of block_. Along x it reaches as far past the border as the
  // window does, and the pixels there are holes.
  Layout layout_{};
  Planes noisy_;
  Planes masks_;
  float* holes_ = nullptr;
  // A mixture of each pixel's original samples, which tells whether two pixels are alike.
  float* marks_ = nullptr;
  float* frozen_ = nullptr;

  SampleReader reader_;
  Residue residue_;
  PilotMaker pilot_maker_;
  ExactFilter exact_;
  Block block_;
  Changes denoised_;
  Planes rows_;
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_TILE_H_
