#include "core/auto/cells.h"

#include <algorithm>
#include <cmath>

namespace hdfilter::internal {
namespace {

// The error of level 0 at the default target, for which a step is about 0.8 sigma. Lower targets
// start up to kCoarsest times coarser.
constexpr double kReferenceDb = 50;
constexpr double kUsualError = 0.021;
constexpr double kCoarsest = 2;

// The radius of a cell at that level, in the units of Block::guide. Its spread is made up for:
// fully in a grey input that is its own guide, partly in a colour one, and little under another
// guide.
constexpr double kGreyRadius = 0.8;
constexpr double kColourRadius = 0.6;
constexpr double kGuidedRadius = 0.5;

// The errors of a window's blocks mostly cancel, so a block can be so many steps wide.
constexpr double kBlockSteps = 2;
// Nodes further apart than this cost next to nothing, so they are put twice as close.
constexpr int64_t kCheapStep = 16;

// The RMS error of a Gaussian that is interpolated at a step of one sigma, over its own RMS.
constexpr double kErrorAtSigma = 0.031;
// The error at a jump is narrow, and moves a result this much less than its RMS suggests.
constexpr double kJumpShare = 0.4;

// The most floats that the cells of a tile take, and the most cells near one patch.
constexpr int64_t kMostCellFloats = 4 << 20;
constexpr int64_t kMostNearCells = 1 << 17;
// Sorting a block takes time that grows as the square of its pixels, at worst.
constexpr int64_t kMostBlockPixels = 1 << 14;
constexpr int64_t kMostBlockFloats = kMostCellFloats / 8;
constexpr int64_t kFloatsPerPoll = 1 << 16;

// Sample takes this many blocks.
constexpr int kSampledBlocks = 6;

double MostGivers(const Spec& spec, const Vec3& tile) {
  double givers = 1;
  for (const int axis : {kZ, kY, kX}) givers *= spec.window[axis].MaxGivers(tile[axis]);
  return givers;
}

// The floats for the records of a tile. A level never has more cells than there are givers.
int64_t Room(const Spec& spec, const Vec3& tile) {
  const double floats = CellFormat{spec.guide_planes, spec.value_planes + 1}.floats();
  return static_cast<int64_t>(std::min<double>(kMostCellFloats, MostGivers(spec, tile) * floats));
}

// The error of a window for any step, and with the jump at the window's end.
double StepError(int64_t radius, double sigma, int64_t step) {
  const double curved = sigma > 0 ? kErrorAtSigma * (1.0 * step * step - 1) / (sigma * sigma) : 0;
  const double edge = sigma > 0 ? std::exp(-0.5 * std::pow(radius / sigma, 2)) : 1;
  const double width = sigma > 0 ? std::min(2.0 * radius + 1, 1.8 * sigma) : 2.0 * radius + 1;
  return std::hypot(curved, kJumpShare * edge * std::sqrt((step - 1) / (6 * width)));
}

// Sizes from 8 on are 2 or 3 times a power of two, so that blocks are in step with patches.
int64_t NextSize(int64_t size) {
  return size < 6 ? size + 1 : size % 3 == 0 ? size / 3 * 4 : size / 2 * 3;
}

template <class Fits>
int64_t LargestSize(const Fits& fits) {
  int64_t size = 1;
  while (fits(NextSize(size))) size = NextSize(size);
  return size;
}

// See CellShape. It is the mean squared cosine between two steps from a pixel to a neighbour in its
// cell: 1 if all is shading, and one over the dimensions for white noise.
float Slenderness(Tile& tile, float radius) {
  constexpr int kDraws = 128;
  const Block& block = tile.block.givers();
  const Box& box = block.layout.box;
  if (block.dims() == 1) return 1;
  std::vector<float> last(block.dims());
  std::vector<float> step(block.dims());
  double last_square = 0;
  double aligned = 0;
  double all = 0;
  for (int draw = 0; draw < kDraws && box[kX].size() > 1; ++draw) {
    const Vec3 starts = {box[kZ].size(), box[kY].size(), box[kX].size() - 1};
    const int64_t at =
        block.layout.Offset(Absolute(box, Unravel(tile.random.Below(Volume(starts)), starts)));
    double square = 0;
    double dot = 0;
    for (int64_t d = 0; d < block.dims(); ++d) {
      step[d] = block.guide[d][at + 1] - block.guide[d][at];
      square += 1.0 * step[d] * step[d];
      dot += 1.0 * step[d] * last[d];
    }
    if (square == 0 || square > 4 * radius * radius) continue;
    aligned += dot * dot;
    all += square * std::exchange(last_square, square);
    std::swap(last, step);
  }
  return all > 0 ? static_cast<float>(aligned / all) : 1;
}

// Blocks of `size` givers, in step with the tile.
BlockAxis CutAxis(const Spec& spec, int axis, const Range& tile, int64_t size) {
  const auto& coarse = spec.window[axis].coarse();
  const Range givers = spec.window[axis].Givers(tile);
  const int64_t anchor = coarse ? givers.begin : tile.begin;
  // Folding gives the image's outermost pixel a weight that is unlike its neighbours'.
  const bool folds = spec.border == Border::kReflect || spec.border == Border::kReplicate;
  const int64_t last = (coarse ? coarse->coarse_extent() : spec.shape[axis]) - 1;
  BlockAxis blocks = {{givers.begin}};
  for (int64_t at = givers.begin; at < givers.end; blocks.edges.push_back(at)) {
    const int64_t next = at + size - ((at - anchor) % size + size) % size;
    at = std::min(folds && at == 0     ? 1
                  : folds && at < last ? std::min(next, last)
                                       : next,
                  givers.end);
  }
  return blocks;
}

}  // namespace

Fineness FinenessOf(const Spec& spec, double target_psnr_db, int level) {
  const double start =
      std::clamp(std::pow(10, (kReferenceDb - target_psnr_db) / 20), 1.0, kCoarsest);
  const double scale = std::ldexp(start, -level);
  const double radius = !spec.self_guided        ? kGuidedRadius
                        : spec.guide_planes == 1 ? kGreyRadius
                                                 : kColourRadius;
  Fineness fineness = {.radius = static_cast<float>(radius * std::sqrt(scale)),
                       .error = kUsualError * scale};
  for (const int axis : {kZ, kY, kX}) {
    const AxisWindow& window = spec.window[axis];
    const auto& coarse = window.coarse();
    const int64_t step = LargestSize([&](int64_t size) {
      return size <= window.reach() &&
             StepError(window.reach(), coarse ? coarse->sigma() : window.sigma(), size) <=
                 fineness.error;
    });
    fineness.step[axis] = std::max(std::min(step, kCheapStep), step / 2);
    fineness.block[axis] =
        std::min(window.MaxGivers(spec.shape[axis]), LargestSize([&](int64_t size) {
                   return size * (coarse ? coarse->ratio() : 1) <= kBlockSteps * step;
                 }));
  }
  const CellFormat format = {spec.guide_planes, spec.value_planes + 1};
  const int64_t most = std::clamp<int64_t>(kMostBlockFloats / format.floats(), 1, kMostBlockPixels);
  while (Volume(fineness.block) > most) {
    int64_t& longest = *std::ranges::max_element(fineness.block);
    longest = DivideUp(longest, 2);
  }
  return fineness;
}

double CellBytes(const Spec& spec, const Vec3& tile) {
  const double givers = MostGivers(spec, tile);
  const double floats = CellFormat{spec.guide_planes, spec.value_planes + 1}.floats();
  // The records grow by copying, and one block at a time is in the table. A near cell has a vector
  // of kernels and three entries in lists, which may be half empty. A block has an entry at each
  // level.
  return sizeof(float) *
         (2.0 * Room(spec, tile) + std::max<double>(kMostBlockFloats, 2 * kLanes * floats) +
          std::min<double>(kMostNearCells, givers) * (kLanes + 6) + 2 * kLevels * givers);
}

void Cells::Clear() {
  for (Grid& grid : grids_) grid.entries.clear();
  room_ = Room(tile_.spec(), Size(tile_.box));
  used_ = 0;
}

void Cells::Forget() {
  for (Grid& grid : grids_) std::ranges::fill(grid.entries, Entry{});
  used_ = 0;
}

void Cells::Use(int level, const Fineness& fineness) {
  grid_ = &grids_[level];
  if (!grid_->entries.empty()) return;
  for (const int axis : {kZ, kY, kX}) {
    grid_->axes[axis] = CutAxis(tile_.spec(), axis, tile_.box[axis], fineness.block[axis]);
    grid_->counts[axis] = grid_->axes[axis].count();
  }
  grid_->shape = {fineness.radius, Slenderness(tile_, fineness.radius)};
  grid_->entries.resize(Volume(grid_->counts));
}

Box Cells::BlocksNear(const Box& box) const {
  const Box givers = Givers(tile_.spec().window, box);
  return {axes()[kZ].Covering(givers[kZ]), axes()[kY].Covering(givers[kY]),
          axes()[kX].Covering(givers[kX])};
}

bool Cells::Sort(const Vec3& block, Entry& entry) {
  const Block& givers = tile_.block.givers();
  const Box box = {axes()[kZ][block[kZ]], axes()[kY][block[kY]], axes()[kX][block[kX]]};
  const int64_t floats = FormatOf(givers).floats();
  const int64_t most = Volume(Size(box)) * floats;
  if (used_ + most > room_) return false;
  if (used_ + most > records_.stride()) {
    Planes larger;
    larger.Resize(1, std::min(2 * (used_ + most), room_));
    if (used_ > 0) std::copy_n(records_[0], used_, larger[0]);
    records_ = std::move(larger);
  }
  unpolled_ += most;
  if (unpolled_ > kFloatsPerPoll) {
    unpolled_ = 0;
    tile_.job.monitor.Poll();
  }
  const int64_t count = SortIntoCells(givers, box, grid_->shape, table_, records_[0] + used_);
  entry = {static_cast<int32_t>(used_), static_cast<int32_t>(count)};
  used_ += count * floats;
  return true;
}

double Cells::Sample(const Box& box) {
  const Window& window = tile_.spec().window;
  int64_t cells = 0;
  for (int i = 0; i < kSampledBlocks; ++i) {
    Vec3 block;
    for (const int axis : {kZ, kY, kX}) {
      // Each axis is visited in an order of its own.
      constexpr std::array<std::array<int, kSampledBlocks>, 3> kOrders = {
          {{1, 4, 5, 0, 3, 2}, {2, 5, 0, 3, 1, 4}, {0, 1, 2, 3, 4, 5}}};
      const int64_t at =
          box[axis].begin + box[axis].size() * (2 * kOrders[axis][i] + 1) / (2 * kSampledBlocks);
      const auto& coarse = window[axis].coarse();
      const int64_t giver = coarse ? Nearest(at, coarse->extent(), coarse->coarse_extent()) : at;
      block[axis] = axes()[axis].Covering({giver, giver + 1}).begin;
    }
    Entry& entry = grid_->entries[Ravel(block, grid_->counts)];
    if (entry.count < 0 && !Sort(block, entry)) {
      Forget();
      Sort(block, entry);
    }
    cells += entry.count;
  }
  return static_cast<double>(cells) / kSampledBlocks;
}

bool Cells::List(const Box& blocks) {
  // So many are listed at a time, whether or not all are there, which saves branches.
  constexpr int32_t kAtOnce = 8;
  const auto floats = static_cast<int32_t>(FormatOf(tile_.block).floats());
  before_.resize(Volume(Size(blocks)) + 1);
  int32_t* before = before_.data();
  int32_t listed = 0;
  bool fits = true;
  ForEachRow(blocks, [&](Vec3 block) {
    Entry* entry = &grid_->entries[Ravel(block, grid_->counts)];
    for (; fits && block[kX] < blocks[kX].end; ++block[kX], ++entry) {
      fits = entry->count >= 0 || Sort(block, *entry);
      const auto [start, count] = *entry;
      fits &= listed + count <= kMostNearCells;
      if (listed + count + kAtOnce > std::ssize(starts_))
        starts_.resize(2 * (listed + count + kAtOnce));
      int32_t* starts = starts_.data() + listed;
      int32_t i = 0;
      do {
        for (int32_t j = 0; j < kAtOnce; ++j) starts[i + j] = start + (i + j) * floats;
      } while ((i += kAtOnce) < count);
      *before++ = std::exchange(listed, listed + count);
    }
  });
  before_.back() = listed;
  return fits;
}

std::optional<NearCells> Cells::Near(const Box& patch) {
  const Box blocks = BlocksNear(patch);
  if (!List(blocks)) {
    Forget();
    if (!List(blocks)) return std::nullopt;
  }
  return NearCells{.kernel = tile_.block.kernel,
                   .format = FormatOf(tile_.block),
                   .self_guided = tile_.block.givers().self_guided(),
                   .records = records_[0],
                   .starts = starts_.data(),
                   .before = before_.data()};
}

}  // namespace hdfilter::internal
