// Tile sizes never depend on the number of threads, so results do not either.

#ifndef CORE_TILES_TILE_SIZE_H_
#define CORE_TILES_TILE_SIZE_H_

#include <functional>

#include "core/base/geometry.h"
#include "core/plan/spec.h"

namespace hdfilter::internal {

// The bytes of the Block and the Changes of a tile.
double TileBytes(const Spec& spec, const Vec3& tile);

// The operations that loading one pixel of a block takes.
double LoadWork(const Spec& spec);

// Returns a size of at most about `tile` that divides `region` evenly, with whole vectors along x.
Vec3 Balance(const Box& region, Vec3 tile);

// What a thread's tiles are fitted to.
inline constexpr double kTileBytes = 48 << 20;

// Returns a size near `wanted` that divides the region evenly, with whole vectors along x. It
// shrinks while `bytes` is over `budget` and shrinking helps.
Vec3 FitTile(const Spec& spec, Vec3 wanted, const std::function<double(const Vec3&)>& bytes,
             double budget = kTileBytes);

}  // namespace hdfilter::internal

#endif  // CORE_TILES_TILE_SIZE_H_
