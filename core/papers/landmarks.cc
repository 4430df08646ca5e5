#include "core/papers/landmarks.h"

#include <algorithm>
#include <array>
#include <limits>
#include <numeric>
#include <span>
#include <utility>
#include <vector>

#include "core/papers/kernels.h"

namespace hdfilter::internal {
namespace {

// A run of the sample, and centres for its points.
class Clustering {
 public:
  Clustering(const GuideSample& sample, Monitor& monitor)
      : dims_(sample.planes.count()), members_{0, sample.count}, monitor_(monitor) {
    for (int64_t dim = 0; dim < dims_; ++dim) planes_.push_back(sample.planes[dim]);
    found_.Resize(2, sample.count);
  }

  // Turns to other points, with no centres yet.
  void Reset(const Range& members) {
    members_ = members;
    centres_.clear();
  }

  int64_t count() const { return std::ssize(centres_) / dims_; }
  std::span<const float> centre(int64_t k) const { return {&centres_[k * dims_], size_t(dims_)}; }

  void AddCentreAt(int64_t member) {
    for (const float* plane : planes_) centres_.push_back(plane[members_.begin + member]);
  }

  // Finds the nearest centre of each point, among those from `first` on.
  void Assign(int64_t first = 0) {
    constexpr int64_t kPointsPerPoll = 1024;
    const Landmarks landmarks = {{&centres_[first * dims_], dims_}, count() - first};
    for (int64_t i = 0; i < members_.size(); i += kPointsPerPoll) {
      monitor_.Poll();
      FindNearest(planes_, members_.begin + i, std::min(kPointsPerPoll, members_.size() - i),
                  landmarks, found_[0] + i, found_[1] + i);
    }
  }

  // As Assign left them.
  std::span<const float> nearest() const { return {found_[0], size_t(members_.size())}; }
  std::span<const float> distances() const { return {found_[1], size_t(members_.size())}; }
  double Scatter() const { return std::accumulate(distances().begin(), distances().end(), 0.0); }
  int64_t Farthest() const { return std::ranges::max_element(distances()) - distances().begin(); }

  // Moves centres to the means of their points until that hardly helps.
  void Settle() {
    constexpr int kMostSteps = 30;
    Assign();
    double scatter = Scatter();
    for (int step = 0; step < kMostSteps; ++step) {
      MoveCentres();
      Assign();
      const double before = std::exchange(scatter, Scatter());
      if (scatter >= 0.999 * before) return;
    }
  }

 private:
  void MoveCentres() {
    std::vector<double> sums(centres_.size());
    std::vector<double> sizes(count());
    for (int64_t i = 0; i < members_.size(); ++i) {
      if (i % 1024 == 0) monitor_.Poll();
      const auto k = static_cast<int64_t>(found_[0][i]);
      sizes[k] += 1;
      for (int64_t dim = 0; dim < dims_; ++dim) {
        sums[k * dims_ + dim] += planes_[dim][members_.begin + i];
      }
    }
    for (size_t i = 0; i < sums.size(); ++i) {
      if (sizes[i / dims_] > 0) centres_[i] = static_cast<float>(sums[i] / sizes[i / dims_]);
    }
  }

  int64_t dims_;
  Range members_;
  Monitor& monitor_;
  std::vector<const float*> planes_;
  std::vector<float> centres_;
  Planes found_;
};

struct Group {
  Range members{};
  std::vector<float> centre{};
  // Two members far apart.
  std::array<int64_t, 2> ends{};
  // 0 if it cannot be split.
  double size = 0;
};

Group Measure(const Range& members, Split split, Clustering& clustering) {
  clustering.Reset(members);
  clustering.AddCentreAt(0);
  clustering.Settle();
  Group cluster = {members, {clustering.centre(0).begin(), clustering.centre(0).end()}};
  const double scatter = clustering.Scatter();
  cluster.ends[0] = clustering.Farthest();
  clustering.AddCentreAt(cluster.ends[0]);
  clustering.Assign(1);
  cluster.ends[1] = clustering.Farthest();
  const double squared_diameter = clustering.distances()[cluster.ends[1]];
  cluster.size = split == Split::kScatter && squared_diameter > 0 ? scatter : squared_diameter;
  return cluster;
}

// Brings the points of `members` whose `sides` are 0 to the front, and returns where they end.
int64_t Partition(const Range& members, std::span<const float> sides, Planes& planes) {
  int64_t middle = members.begin;
  std::vector<float> rest;
  for (int64_t dim = 0; dim < planes.count(); ++dim) {
    middle = members.begin;
    rest.clear();
    for (int64_t i = 0; i < members.size(); ++i) {
      const float value = planes[dim][members.begin + i];
      if (sides[i] == 0) {
        planes[dim][middle++] = value;
      } else {
        rest.push_back(value);
      }
    }
    std::ranges::copy(rest, planes[dim] + middle);
  }
  return middle;
}

// Room for `count` landmarks. One at the origin stands in if there are none.
Planes MakeLandmarks(const GuideSample& sample, int64_t count) {
  Planes landmarks;
  landmarks.Resize(std::max<int64_t>(count, 1), sample.planes.count());
  return landmarks;
}

}  // namespace

Planes BisectingKMeans(GuideSample& sample, int count, Split split, Monitor& monitor) {
  if (sample.count == 0) return MakeLandmarks(sample, 0);
  Clustering clustering(sample, monitor);
  std::vector<Group> clusters = {Measure({0, sample.count}, split, clustering)};
  while (std::ssize(clusters) < count) {
    Group& largest = *std::ranges::max_element(clusters, {}, &Group::size);
    if (largest.size == 0) break;
    const Range members = largest.members;
    clustering.Reset(members);
    for (const int64_t end : largest.ends) clustering.AddCentreAt(end);
    clustering.Settle();
    const int64_t middle = Partition(members, clustering.nearest(), sample.planes);
    largest.size = 0;
    if (middle == members.begin || middle == members.end) continue;
    largest = Measure({members.begin, middle}, split, clustering);
    clusters.push_back(Measure({middle, members.end}, split, clustering));
  }
  Planes landmarks = MakeLandmarks(sample, std::ssize(clusters));
  for (size_t k = 0; k < clusters.size(); ++k) std::ranges::copy(clusters[k].centre, landmarks[k]);
  return landmarks;
}

Planes KMeans(const GuideSample& sample, int count, Random& random, Monitor& monitor) {
  if (sample.count == 0) return MakeLandmarks(sample, 0);
  Clustering clustering(sample, monitor);
  clustering.AddCentreAt(random.Below(sample.count));
  std::vector<float> distances(sample.count, std::numeric_limits<float>::max());
  std::vector<double> running(sample.count);
  while (clustering.count() < count) {
    clustering.Assign(clustering.count() - 1);
    double total = 0;
    for (int64_t i = 0; i < sample.count; ++i) {
      distances[i] = std::min(distances[i], clustering.distances()[i]);
      running[i] = total += distances[i];
    }
    if (total == 0) break;
    const double drawn = (1 - random.Uniform()) * total;
    clustering.AddCentreAt(std::ranges::lower_bound(running, drawn) - running.begin());
  }
  clustering.Settle();
  Planes landmarks = MakeLandmarks(sample, clustering.count());
  for (int64_t k = 0; k < clustering.count(); ++k) {
    std::ranges::copy(clustering.centre(k), landmarks[k]);
  }
  return landmarks;
}

Planes UniformLandmarks(const GuideSample& sample, int count, Random& random) {
  const int64_t drawn = std::min<int64_t>(count, sample.count);
  Planes landmarks = MakeLandmarks(sample, drawn);
  std::vector<int64_t> order(sample.count);
  std::iota(order.begin(), order.end(), 0);
  for (int64_t k = 0; k < drawn; ++k) {
    std::swap(order[k], order[k + random.Below(sample.count - k)]);
    for (int64_t dim = 0; dim < sample.planes.count(); ++dim) {
      landmarks[k][dim] = sample.planes[dim][order[k]];
    }
  }
  return landmarks;
}

}  // namespace hdfilter::internal
