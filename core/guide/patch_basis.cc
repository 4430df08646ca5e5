#include "core/guide/patch_basis.h"

#include <Eigen/Core>

#include "core/base/eigen.h"
#include "core/base/parallel.h"
#include "core/base/random.h"
#include "core/base/subnormals.h"
#include "core/base/tiling.h"
#include "core/kernels/matrix.h"

namespace hdfilter::internal {
namespace {

using Eigen::MatrixXd;
using Eigen::VectorXd;
using RowsMap = Eigen::Map<const Eigen::MatrixXf, 0, Eigen::OuterStride<>>;

// Above this many samples a patch, the covariance is too slow to decompose, and is applied to a
// few more vectors than are wanted, again and again.
constexpr int64_t kLargestDirect = 256;
constexpr int kSpareVectors = 8;
constexpr int kIterations = 5;

constexpr int64_t kSpotPixels = 64;
// Sums are split into a fixed number of parts, so that rounding does not depend on the threads.
constexpr int kParts = 8;

// Small boxes of pixels, spread evenly over the image.
std::vector<Box> ChooseSpots(const Vec3& shape, int64_t pixels, uint64_t seed) {
  const int64_t width = std::min(shape[kX], shape[kY] == 1 ? kSpotPixels : kLanes);
  const Tiling spots({Range{0, shape[kZ]}, Range{0, shape[kY]}, Range{0, shape[kX]}},
                     {1, kSpotPixels / width, width});
  const int64_t count =
      Volume(shape) <= pixels ? spots.count() : std::min(spots.count(), pixels / kSpotPixels);
  Random random(seed, 0);
  std::vector<Box> chosen;
  for (int64_t i = 0; i < count; ++i) {
    const int64_t first = spots.count() * i / count;
    chosen.push_back(spots[first + random.Below(spots.count() * (i + 1) / count - first)]);
  }
  return chosen;
}

// Sums over patches x of x and of x x' Q, where Q is the identity if it has no planes.
class Moments {
 public:
  Moments(int64_t samples, int64_t vectors)
      : products(MatrixXd::Zero(vectors, samples)), sum(VectorXd::Zero(samples)) {}

  void Add(const Scene& scene, std::span<const Box> spots, const Planes& q, Monitor& monitor) {
    const FlushSubnormals flush;
    Block block;
    Planes patches;
    patches.Resize(kBatch + 2 * kSpotPixels, sum.size());
    int64_t held = 0;
    for (const Box& spot : spots) {
      monitor.Poll();
      scene.Load(spot, block);
      ForEachRow(spot, [&](const Vec3& row) {
        const int64_t first = block.layout.Offset(row);
        for (int64_t pixel = first; pixel < first + spot[kX].size(); ++pixel) {
          if (block.IsHole(pixel)) continue;
          float* patch = patches[held++];
          for (int64_t i = 0; i < sum.size(); ++i) patch[i] = block.guide[i][pixel];
        }
      });
      if (held >= kBatch || &spot == &spots.back()) AddBatch(patches, std::exchange(held, 0), q);
    }
  }

  MatrixXd products;  // Transposed.
  VectorXd sum;
  double count = 0;

  // Patches that are summed in float32 before going into the doubles.
  static constexpr int64_t kBatch = 128;

 private:
  void AddBatch(const Planes& patches, int64_t held, const Planes& q) {
    const int64_t samples = sum.size();
    const int64_t columns = RoundUp(products.rows(), kLanes);
    const Planes* right = &patches;
    if (q.count() > 0) {
      projected_.Resize(held, columns);
      Multiply({held, samples, columns, AsRows(patches), AsRows(q), AsRows(projected_)});
      right = &projected_;
    }
    batch_.Resize(samples, columns);
    Multiply({.rows = samples,
              .depth = held,
              .columns = columns,
              .left = {patches[0], 1},
              .right = AsRows(*right),
              .out = AsRows(batch_),
              .left_step = patches.stride()});
    products += RowsMap(batch_[0], products.rows(), samples, batch_.stride()).cast<double>();
    sum += RowsMap(patches[0], samples, held, patches.stride()).rowwise().sum().cast<double>();
    count += static_cast<double>(held);
  }

  Planes projected_;
  Planes batch_;
};

// The patches' covariance times `vectors`, or the covariance itself if `vectors` is empty.
MatrixXd ApplyCovariance(const Scene& scene, std::span<const Box> spots, const MatrixXd& vectors,
                         Monitor& monitor) {
  const int64_t samples = scene.patch_samples();
  const bool direct = vectors.size() == 0;
  Planes q;
  q.Resize(vectors.rows(), vectors.cols());
  for (int64_t i = 0; i < vectors.rows(); ++i) {
    for (int64_t j = 0; j < vectors.cols(); ++j) q[i][j] = static_cast<float>(vectors(i, j));
  }
  std::vector<Moments> parts;
  parts.reserve(kParts);
  for (int part = 0; part < kParts; ++part) {
    parts.emplace_back(samples, direct ? samples : vectors.cols());
  }
  ParallelFor(kParts, [&](int64_t part, int /*worker*/) {
    const size_t first = spots.size() * part / kParts;
    parts[part].Add(scene, spots.subspan(first, spots.size() * (part + 1) / kParts - first), q,
                    monitor);
  });
  Moments& all = parts[0];
  for (int part = 1; part < kParts; ++part) {
    all.products += parts[part].products;
    all.sum += parts[part].sum;
    all.count += parts[part].count;
  }
  const double count = std::max(all.count, 1.0);
  const VectorXd mean = all.sum / count;
  const VectorXd projected_mean = direct ? mean : VectorXd(vectors.transpose() * mean);
  return all.products.transpose() / count - mean * projected_mean.transpose();
}

}  // namespace

std::vector<float> FindPatchBasis(const Scene& scene, uint64_t seed, Monitor& monitor) {
  const int64_t samples = scene.patch_samples();
  const int dims = scene.spec().pca_dims;
  const bool direct = samples <= kLargestDirect;
  const std::vector<Box> spots = ChooseSpots(scene.spec().shape, direct ? 1 << 16 : 1 << 14, seed);
  MatrixXd components;
  if (direct) {
    components = Decompose(ApplyCovariance(scene, spots, {}, monitor)).vectors;
  } else {
    Random random(seed, 1);
    MatrixXd image =
        MatrixXd::NullaryExpr(samples, std::min<int64_t>(samples, dims + kSpareVectors),
                              [&] { return random.Uniform() - 0.5; });
    MatrixXd vectors;
    for (int iteration = 0; iteration < kIterations; ++iteration) {
      vectors = Orthonormalize(image);
      image = ApplyCovariance(scene, spots, vectors, monitor);
    }
    components = vectors * Decompose(vectors.transpose() * image).vectors;
  }
  const Eigen::MatrixXf leading = components.leftCols(dims).cast<float>();
  return {leading.data(), leading.data() + leading.size()};
}

double PatchBasisBytes(const Spec& spec, int threads) {
  if (spec.pca_dims == 0) return 0;
  const auto samples = static_cast<double>(spec.patch_samples);
  const double vectors =
      samples <= kLargestDirect ? samples : spec.pca_dims + kSpareVectors + kLanes;
  const double batches = std::min(threads, kParts) * (Moments::kBatch + 4.0 * kSpotPixels);
  return samples * (vectors * (1.5 * kParts + 5) * sizeof(double) + batches * sizeof(float));
}

}  // namespace hdfilter::internal
