// Tells correlated noise from fine texture. Fabric or fur can fill a picture as evenly as noise
// does, and then even the calmest cells show far more than the noise.

#ifndef CORE_DENOISE_ESTIMATE_BELIEF_H_
#define CORE_DENOISE_ESTIMATE_BELIEF_H_

#include <Eigen/Core>
#include <span>

#include "core/denoise/estimate/cells.h"
#include "core/denoise/estimate/grain.h"

namespace hdfilter::internal {

// Both return the factor from what was read in a picture's cells of 8 x 8 to the noise to remove.
// It is near 0 for texture, and somewhat above 1 for plain noise, of which it pays to remove more.

// `plane` is laid out like one of `cells`, and `reading` is its own.
double BeliefInGrey(const Cells& cells, const Eigen::VectorXf& plane, const GrainReading& reading,
                    std::span<const float> noise_shares);

// `planes` and `readings` are of luma, two chromas, and what luma does not predict of those two.
// `peak` is in their units.
double BeliefInColour(const Cells& cells, std::span<const Eigen::VectorXf> planes,
                      std::span<const GrainReading> readings, std::span<const float> noise_shares,
                      double peak);

// The least belief for a picture's luma, whatever the signs say. It is 0 unless JPEG has erased the
// noise in the calmest cells and in chroma, which makes the rest look like texture.
double BeliefInJpeg(const Cells& cells, const GrainReading& luma, double peak);

// Holds each of `deviations` to `most` times the median of those at about its radius. A camera's
// noise is much the same in every direction, and a weave or a printed raster is not.
Eigen::ArrayXd WithoutPeaks(const Cells& cells, const Eigen::ArrayXd& deviations, double most);

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_ESTIMATE_BELIEF_H_
