#include "core/auto/audit.h"

#include <algorithm>
#include <limits>
#include <numeric>

#include "core/base/parallel.h"
#include "core/base/subnormals.h"

namespace hdfilter::internal {
namespace {

// The report is as good as one from this many even samples, or else audited. A squared error has a
// relative spread of about 1.5, so these give a standard error of 0.6 dB.
constexpr double kEnoughSamples = 110;
// The samples that an audit shares among the tiles, in proportion to their error.
constexpr double kAuditSamples = 800;
// It runs at most this share of the tiles again, but a few in any case.
constexpr double kMostAuditedShare = 0.125;
constexpr int64_t kFewAudits = 4;
// Nobody needs the digits of an error that is this far below the strictest tolerance.
constexpr double kNegligible = 1e-3;

// Each tile's share of the error. What was measured is noisy, and picking tiles by it alone would
// correct only the overestimates, so the risks count as much.
std::vector<double> Shares(const std::vector<TileRecord>& records) {
  double measured = std::numeric_limits<double>::min();
  double predicted = measured;
  for (const TileRecord& record : records) {
    measured += record.tally.error.squared;
    predicted += record.predicted;
  }
  std::vector<double> shares;
  shares.reserve(records.size());
  for (const TileRecord& record : records) {
    shares.push_back((record.tally.error.squared / measured + record.predicted / predicted) / 2);
  }
  return shares;
}

struct Recheck {
  int64_t tile = 0;
  int64_t samples = 0;
};

std::vector<Recheck> ChooseRechecks(const std::vector<TileRecord>& records) {
  const std::vector<double> shares = Shares(records);
  // Up to a factor, what each tile adds to the variance of the total.
  const auto doubt = [&](int64_t tile) {
    return shares[tile] * shares[tile] / std::max<double>(records[tile].tally.error.samples, 1);
  };
  std::vector<int64_t> tiles(records.size());
  std::iota(tiles.begin(), tiles.end(), 0);
  std::ranges::stable_sort(tiles, std::greater{}, doubt);
  double total = 0;
  for (const int64_t tile : tiles) total += doubt(tile);

  const auto most = std::max<int64_t>(kFewAudits, kMostAuditedShare * std::ssize(tiles));
  std::vector<Recheck> rechecks;
  for (const int64_t tile : tiles) {
    if (total * kEnoughSamples <= 1 || std::ssize(rechecks) == most) break;
    const auto samples = static_cast<int64_t>(kAuditSamples * shares[tile]);
    if (samples <= records[tile].tally.error.samples) break;
    rechecks.push_back({tile, samples});
    total -= doubt(tile) * samples / (samples + records[tile].tally.error.samples);
  }
  return rechecks;
}

}  // namespace

void Audit(AutoRun& run) {
  const auto pixels = static_cast<double>(Volume(Size(run.job.scene.spec().region)));
  if (run.Total().error.squared <= kNegligible * run.target.Tolerance({0, 0}, false) * pixels)
    return;
  const std::vector<Recheck> rechecks = ChooseRechecks(run.records);
  if (rechecks.empty()) return;
  std::vector<std::unique_ptr<AutoTileFilter>> filters(Workers(std::ssize(rechecks)));
  ParallelFor(std::ssize(rechecks), [&](int64_t i, int worker) {
    const auto [tile, samples] = rechecks[i];
    if (filters[worker] == nullptr) filters[worker] = std::make_unique<AutoTileFilter>(run);
    const FlushSubnormals flush;
    Changes changes;
    changes.Reset(run.tiling[tile], run.job.scene.input().planes());
    if (filters[worker]->Recheck(tile, samples, changes)) run.job.sink.Write(changes);
  });
  run.job.clock.Lap("check");
}

}  // namespace hdfilter::internal
