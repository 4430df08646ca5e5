// The mean spectrum of a column is a mixture of the scene's spectra, so it lies in their subspace.
// A stripe moves it along one channel, and so out of the subspace.

#include "core/denoise/estimate/find_stripes.h"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <vector>

#include "core/base/eigen.h"
#include "core/denoise/estimate/noise.h"
#include "core/denoise/estimate/spectra.h"

namespace hdfilter::internal {
namespace {

using Eigen::ArrayXd;
using Eigen::ArrayXf;
using Eigen::ArrayXXf;
using Eigen::MatrixXd;
using Eigen::VectorXd;

// A column with fewer valid rows is not judged.
constexpr int64_t kFewestRows = 16;
// A stripe stands out by this many deviations of what chance and the scene leave in a column.
constexpr double kSignificant = 4.5;
// The subspace is itself learnt from noisy data, and so misses this share of the noise's variance.
constexpr double kSubspaceError = 0.01;
// Of the signal outside the subspace, about this share of the variance survives a column's mean.
constexpr double kCoherent = 0.25;
// Columns are fitted this many at a time.
constexpr int64_t kBatch = 64;

// Arrays have a row for each plane and a column for each column.
struct Columns {
  ArrayXf rows;
  ArrayXXf means;
  ArrayXXf variances;
};

Columns MeasureColumns(const Source& source, const Preparation& preparation, Monitor& monitor) {
  const Vec3 shape = ToVec3(source.tensor().info.shape, 1);
  const int64_t rows = std::min(shape[kY], kMostStripeRows);
  Columns columns = {ArrayXf::Zero(shape[kX]), ArrayXXf::Zero(source.planes(), shape[kX]),
                     ArrayXXf::Zero(source.planes(), shape[kX])};
  SampleReader reader(source, preparation, monitor);
  ArrayXf step(source.planes());
  for (int64_t first = 0; first < shape[kX]; first += kBatch) {
    const Range run = Range{first, first + kBatch}.Within({0, shape[kX]});
    for (int64_t i = 0; i < rows; ++i) {
      monitor.Poll();
      const int64_t y = i * shape[kY] / rows;
      reader.Read({Range{0, 1}, Range{y, y + 1}, run});
      for (int64_t x = run.begin; x < run.end; ++x) {
        if (*reader.holes({0, y, x}) != 0) continue;
        // Welford's update leaves the variance of a constant column at exactly 0.
        const Rows<const float> pixel = reader.prepared({0, y, x});
        const float count = ++columns.rows[x];
        step = Eigen::Map<const ArrayXf, 0, Eigen::InnerStride<>>(
                   pixel.data, source.planes(), Eigen::InnerStride<>(pixel.stride)) -
               columns.means.col(x);
        columns.means.col(x) += step / count;
        columns.variances.col(x) += step * (step * (1 - 1 / count));
      }
    }
  }
  columns.variances.rowwise() /= columns.rows.max(1).transpose();
  return columns;
}

// Takes the nearest channel that lives where `dead` does not, if it is near enough to be alike.
void FindDonor(const Columns& columns, int64_t plane, Stripes::Dead& dead) {
  const auto contrast = [&](int64_t c) {
    return columns.variances(c, dead.left) + columns.variances(c, dead.right);
  };
  for (const int64_t step : {1, -1, 2, -2, 3, -3}) {
    const int64_t c = plane + step;
    if (c < 0 || c >= columns.means.rows()) continue;
    const auto lives = [&](int64_t x) { return columns.variances(c, x) > 0; };
    if (!lives(dead.x) || !lives(dead.left) || !lives(dead.right)) continue;
    const double ratio = std::sqrt(1.0 * contrast(plane) / contrast(c));
    if (!std::isfinite(ratio)) continue;
    dead.donor = c;
    dead.ratio = ratio;
    return;
  }
}

// Narrow runs of constant columns, beside columns that vary by at least a good part of the noise.
std::vector<Stripes::Dead> FindDead(const Columns& columns, int64_t plane, double noise) {
  const int64_t width = columns.rows.size();
  const auto is_constant = [&](int64_t x) {
    return columns.rows[x] >= kFewestRows && columns.variances(plane, x) == 0;
  };
  const auto lives = [&](int64_t x) { return columns.variances(plane, x) > noise * noise / 4; };
  std::vector<Stripes::Dead> found;
  for (int64_t begin = 0, end = 0; begin < width; begin = end + 1) {
    for (end = begin; end < width && is_constant(end);) ++end;
    if (end == begin || end - begin > Stripes::kWidestDead) continue;
    const int64_t left = begin > 0 ? begin - 1 : end;
    const int64_t right = end < width ? end : left;
    if (!lives(left) || !lives(right)) continue;
    for (int64_t x = begin; x < end; ++x) {
      Stripes::Dead dead = {.x = x, .left = left, .right = right, .donor = plane};
      FindDonor(columns, plane, dead);
      // At the edge, a column that is constant in every channel is a margin.
      if (left != right || dead.ratio > 0) found.push_back(dead);
    }
  }
  return found;
}

// The subspace of a group of channels, as the frequencies that stripes cannot touch show it. All is
// in units of the noise.
class ColumnFit {
 public:
  explicit ColumnFit(const Spectra& spectra) {
    const Cells& cells = spectra.cells();
    const MatrixXd low = spectra.Covariance(spectra.low(), /*varying_along_y=*/true);
    const MatrixXd high = spectra.Covariance({cells.first_high(), cells.size}, true);
    const Spectrum spectrum = Decompose(low);
    // Fewer frequencies count here than chance_variance assumes. A subspace of more than a third of
    // the channels would begin to explain stripes too.
    const int64_t dims =
        std::clamp<int64_t>((spectrum.values.array() > 1.3 * spectra.chance_variance()).count(), 1,
                            std::min(spectra.channels() / 3, kMostComponents));
    basis_ = spectrum.vectors.leftCols(dims);
    const MatrixXd outside =
        MatrixXd::Identity(low.rows(), low.cols()) - basis_ * basis_.transpose();
    const auto variance_outside = [&](const MatrixXd& covariance) -> ArrayXd {
      return (outside * covariance).cwiseProduct(outside).rowwise().sum();
    };
    noise_ = variance_outside(high).max(1);
    unexplained_ = kSubspaceError * noise_ + kCoherent * (variance_outside(low) - noise_).max(0);
  }

  // What the subspace cannot explain of a column's `mean`. Channels that stand out are left out of
  // the fit, the worst first, so that they do not pull the others.
  VectorXd Residual(const VectorXd& mean, double rows) const {
    const ArrayXd least = Threshold(rows);
    VectorXd residual = mean - basis_ * (basis_.transpose() * mean);
    double factor = (residual.array().abs() / least).maxCoeff();
    if (!(factor > 1)) return residual;
    for (int round = 0; round < kStripeRounds; ++round) {
      factor = std::max(factor / 2, 1.0);
      const VectorXd mended =
          (residual.array().abs() > factor * least).select(mean - residual, mean);
      residual = mean - basis_ * (basis_.transpose() * mended);
    }
    return residual;
  }

  ArrayXd Threshold(double rows) const {
    return kSignificant * (noise_ / std::max(rows, 1.0) + unexplained_).sqrt();
  }

 private:
  MatrixXd basis_;
  ArrayXd noise_;
  ArrayXd unexplained_;
};

// The median of each row of `residuals` around column `x`. It follows what changes slowly across
// the scene, or in steps, and no stripe does that.
VectorXd Trend(const Eigen::MatrixXf& residuals, const ArrayXf& rows, int64_t x) {
  constexpr int64_t kRadius = 7;
  const Range around = Range{x, x + 1}.Grown(kRadius).Within({0, residuals.cols()});
  VectorXd trend(residuals.rows());
  std::vector<float> values;
  for (int64_t c = 0; c < residuals.rows(); ++c) {
    values.clear();
    for (int64_t i = around.begin; i < around.end; ++i) {
      if (rows[i] >= kFewestRows) values.push_back(residuals(c, i));
    }
    trend[c] = Median(values);
  }
  return trend;
}

// Whether offsets look like the spectrum of a material that runs down the column, such as a road:
// they cover many channels, and adjacent ones agree. Detector elements fail one by one.
bool IsMaterial(const VectorXd& offsets) {
  const int64_t count = offsets.size();
  return 2 * (offsets.array() != 0).count() > count &&
         2 * offsets.head(count - 1).dot(offsets.tail(count - 1)) > offsets.squaredNorm();
}

// `noise` is that of the `planes`, in the source's units.
void FindOffsets(const Source& source, const Spectra& spectra, const Range& planes,
                 const VectorXd& noise, const Columns& columns, Stripes& stripes,
                 Monitor& monitor) {
  const int64_t width = columns.rows.size();
  const ColumnFit fit(spectra);
  const VectorXd scale = (noise.array() > 0).select(noise.cwiseInverse(), 0);
  const VectorXd centre = spectra.mean();
  Eigen::MatrixXf residuals(planes.size(), width);
  for (int64_t x = 0; x < width; ++x) {
    monitor.Poll();
    const VectorXd mean = columns.means.col(x).segment(planes.begin, planes.size()).cast<double>();
    residuals.col(x) =
        fit.Residual(mean.cwiseProduct(scale) - centre, columns.rows[x]).cast<float>();
  }
  for (int64_t x = 0; x < width; ++x) {
    monitor.Poll();
    if (columns.rows[x] < kFewestRows) continue;
    const ArrayXd least = fit.Threshold(columns.rows[x]);
    const ArrayXd own = residuals.col(x).cast<double>();
    if (!(own.abs() > least).any()) continue;
    const ArrayXd excess = own - Trend(residuals, columns.rows, x).array();
    const VectorXd offsets = (excess.abs() > least && own.abs() > least).select(excess, 0);
    if (!offsets.allFinite() || IsMaterial(offsets)) continue;
    for (int64_t c = 0; c < planes.size(); ++c) {
      const int64_t plane = planes.begin + c;
      // A mean that one hot pixel has moved is no stripe, and it shows in the column's variance.
      const double offset = offsets[c] * noise[c];
      const double beside = std::max(columns.variances(plane, x > 0 ? x - 1 : 1),
                                     columns.variances(plane, x + 1 < width ? x + 1 : x - 1));
      if (columns.variances(plane, x) - 2 * beside >= offset * offset || offset == 0) continue;
      Stripes::Channel& channel = stripes.channels[plane];
      if (std::ranges::binary_search(channel.dead, x, {}, &Stripes::Dead::x)) continue;
      channel.offsets.resize(width);
      channel.offsets[x] = offset * source.units()[plane];
    }
  }
}

}  // namespace

bool CanShowStripes(const Vec3& shape, int64_t channels) {
  return channels >= kManyChannels && shape[kZ] == 1 && shape[kY] >= kFewestRows && shape[kX] >= 8;
}

Stripes FindStripes(const Source& source, const Cells& cells, uint64_t seed, Monitor& monitor) {
  Stripes stripes = {.channels = std::vector<Stripes::Channel>(source.planes())};
  const std::vector<double> noise = EstimateNoise(cells, monitor);
  Columns columns = MeasureColumns(source, {}, monitor);
  for (int64_t plane = 0; plane < source.planes(); ++plane) {
    monitor.Poll();
    if (noise[plane] == 0) continue;
    stripes.channels[plane].dead = FindDead(columns, plane, noise[plane]);
    for (Stripes::Dead& dead : stripes.channels[plane].dead) {
      dead.ratio *= source.units()[plane] / source.units()[dead.donor];
    }
  }
  // Dead columns would enter the subspace and the means, so both are taken with them filled.
  std::optional<Cells> filled;
  if (!stripes.empty()) {
    filled = SampleCells(source, {.stripes = &stripes}, cells.shape, seed, monitor);
    columns = {};
    columns = MeasureColumns(source, {.stripes = &stripes}, monitor);
  }
  for (const Range& planes : Groups(source.planes())) {
    const VectorXd own = Eigen::Map<const VectorXd>(&noise[planes.begin], planes.size());
    FindOffsets(source, Spectra(filled ? *filled : cells, planes, own, monitor), planes, own,
                columns, stripes, monitor);
  }
  return stripes;
}

}  // namespace hdfilter::internal
