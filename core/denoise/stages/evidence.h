// What the tiles see of their own work, from which the report's tests are made.

#ifndef CORE_DENOISE_STAGES_EVIDENCE_H_
#define CORE_DENOISE_STAGES_EVIDENCE_H_

#include <array>
#include <cstddef>
#include <cstdint>

namespace hdfilter::internal {

struct Evidence {
  static constexpr int kLags = 8;

  int64_t valid_samples = 0;
  // Over the faint channels, in their own units: the sums of the input, of the result, and of the
  // result as the output's type holds it.
  double input_flux = 0;
  double flux = 0;
  double rounded_flux = 0;

  // The rest comes from probes: small boxes of one channel, in units of the noise that was found.
  int64_t probes = 0;
  // Those in which the result is smooth.
  int64_t calm_probes = 0;
  // Sums over the probes of the mean square of what was removed, and of its mean product with what
  // was removed from the next channel, and from the pixels 1 to kLags away along two axes.
  double energy = 0;
  double across_channels = 0;
  std::array<std::array<double, kLags>, 2> products{};

  Evidence& operator+=(const Evidence& other) {
    valid_samples += other.valid_samples;
    probes += other.probes;
    calm_probes += other.calm_probes;
    for (const auto sum : {&Evidence::input_flux, &Evidence::flux, &Evidence::rounded_flux,
                           &Evidence::energy, &Evidence::across_channels}) {
      this->*sum += other.*sum;
    }
    for (size_t axis = 0; axis < products.size(); ++axis) {
      for (int lag = 0; lag < kLags; ++lag) products[axis][lag] += other.products[axis][lag];
    }
    return *this;
  }
};

}  // namespace hdfilter::internal

#endif  // CORE_DENOISE_STAGES_EVIDENCE_H_
