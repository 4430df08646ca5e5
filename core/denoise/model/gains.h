// How hard each pass works.

#ifndef CORE_DENOISE_MODEL_GAINS_H_
#define CORE_DENOISE_MODEL_GAINS_H_

#include <array>

namespace hdfilter::internal {

// In units of the noise. An alike_range of 0 leaves the non-local means out.
struct Gains {
  double threshold = 1;
  // It is below 1 for white noise, because the earlier estimate has lost some of the signal's
  // energy, and more if its patches were smaller.
  double wiener = 1;
  double coarse = 1;
  // For one component. It grows with their number.
  double sigma_range = 1;
  double noisy_share = 1;
  double alike_range = 1;
};

inline constexpr std::array kEachGain = {&Gains::threshold,   &Gains::wiener,
                                         &Gains::coarse,      &Gains::sigma_range,
                                         &Gains::noisy_share, &Gains::alike_range};

// Narrow noise looks like the scene, and overlapping patches average less of it away, so the later
// passes work harder on it.
struct Boost {
  // What the gains are multiplied by for the narrowest.
  Gains factors{};
  // The power by which its grain is drawn to a flat one, up to 1.
  double flattening = 0;
};

// A calibration carries these, which lets the tuner try others without a build.
struct Tuning {
  // For white noise: the first component of a grey picture and of a colour one, the other two of
  // the latter, and every other.
  Gains grey{}, luma{}, chroma{}, other{};
  // For a camera's correlated noise, and for any other.
  Boost luma_boost{}, chroma_boost{}, other_boost{};
};

// `./dev tune denoise` fits it again, and names the data that it uses.
Tuning FittedTuning();

// Calls `visit(number)` on each of a Tuning's, in the order of their declarations.
template <class T, class Visit>
void ForEachNumber(T& tuning, const Visit& visit) {
  for (auto* gains : {&tuning.grey, &tuning.luma, &tuning.chroma, &tuning.other}) {
    for (const auto gain : kEachGain) visit(gains->*gain);
  }
  for (auto* boost : {&tuning.luma_boost, &tuning.chroma_boost, &tuning.other_boost}) {
    for (const auto gain : kEachGain) visit(boost->factors.*gain);
    visit(boost->flattening);
  }
}

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_MODEL_GAINS_H_
