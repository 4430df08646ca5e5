#include "core/auto/audit.h"

#include <algorithm>
#include <cmath>
#include <functional>
#include <limits>
#include <memory>
#include <numeric>
#include <vector>

#include "core/base/parallel.h"
#include "core/base/subnormals.h"

namespace hdfilter::internal {
namespace {

// The report is as good as one from this many even samples, or else audited. A squared error has a
// relative spread of about 1.5, so these give a standard error of 0.7 dB.
constexpr double kEnoughSamples = 130;
// The samples that an audit shares among the tiles, in proportion to their error.
constexpr double kAuditSamples = 1000;
// It runs at most this share of the tiles again, but a few in any case.
constexpr double kMostAuditedShare = 0.125;
constexpr int64_t kFewAudits = 4;
// Nobody needs the digits of an error that is this far below the strictest tolerance.
constexpr double kNegligible = 1e-3;

// Each tile's share of the error. What was measured is noisy, and picking tiles by it alone would
// correct only the overestimates, so the risks count as much.
std::vector<double> Shares(const std::vector<TileError>& errors) {
  double measured = std::numeric_limits<double>::min();
  double predicted = measured;
  for (const TileError& error : errors) {
    measured += error.measured.squared;
    predicted += error.predicted;
  }
  std::vector<double> shares;
  shares.reserve(errors.size());
  for (const TileError& error : errors) {
    shares.push_back((error.measured.squared / measured + error.predicted / predicted) / 2);
  }
  return shares;
}

struct Recheck {
  int64_t tile = 0;
  int64_t samples = 0;
};

std::vector<Recheck> ChooseRechecks(const std::vector<TileError>& errors) {
  const std::vector<double> shares = Shares(errors);
  // Up to a factor, what each tile adds to the variance of the total.
  const auto doubt = [&](int64_t tile) {
    return shares[tile] * shares[tile] / std::max<double>(errors[tile].measured.samples, 1);
  };
  std::vector<int64_t> tiles(errors.size());
  std::iota(tiles.begin(), tiles.end(), 0);
  std::ranges::stable_sort(tiles, std::greater{}, doubt);
  double total = 0;
  for (const int64_t tile : tiles) total += doubt(tile);

  const auto most = std::max<int64_t>(kFewAudits, kMostAuditedShare * std::ssize(tiles));
  std::vector<Recheck> rechecks;
  for (const int64_t tile : tiles) {
    if (total * kEnoughSamples <= 1 || std::ssize(rechecks) == most) break;
    const auto samples = static_cast<int64_t>(kAuditSamples * shares[tile]);
    if (samples <= errors[tile].measured.samples) break;
    rechecks.push_back({tile, samples});
    total -= doubt(tile) * samples / (samples + errors[tile].measured.samples);
  }
  return rechecks;
}

SampledError Total(const std::vector<TileError>& errors) {
  SampledError total;
  for (const TileError& error : errors) total += error.measured;
  return total;
}

}  // namespace

SampledError Audit(AutoRun& run) {
  const auto pixels = static_cast<double>(Volume(Size(run.job.scene.spec().region)));
  const SampledError first = Total(run.errors);
  if (first.squared <= kNegligible * run.target.Tolerance(0) * pixels) return first;
  const std::vector<Recheck> rechecks = ChooseRechecks(run.errors);
  if (rechecks.empty()) return first;

  std::vector<std::unique_ptr<AutoTileFilter>> filters(Workers(std::ssize(rechecks)));
  ParallelFor(std::ssize(rechecks), [&](int64_t i, int worker) {
    const auto [tile, samples] = rechecks[i];
    if (filters[worker] == nullptr) filters[worker] = std::make_unique<AutoTileFilter>(run);
    const FlushSubnormals flush;
    Changes changes;
    changes.Reset(run.tiling[tile], run.job.scene.input().planes());
    StageClock unused;
    filters[worker]->FindChanges(tile, changes, unused);
    SampledError& measured = run.errors[tile].measured;
    measured = Pool(measured, filters[worker]->MeasureAgain(samples));
  });
  run.job.clock.Lap("check");
  return Total(run.errors);
}

}  // namespace hdfilter::internal
