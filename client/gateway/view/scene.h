// A decoded upload that the page filters again and again, a part at a time.

#ifndef HDFILTER_CLIENT_GATEWAY_VIEW_SCENE_H_
#define HDFILTER_CLIENT_GATEWAY_VIEW_SCENE_H_

#include <array>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "client/gateway/codec.h"
#include "client/gateway/settings.h"

namespace hdfilter::gateway {

// Along z, y and x. An axis that a tensor lacks has one pixel.
using Point = std::array<int64_t, 3>;

Point ToPoint(const std::vector<int64_t>& shape);

struct Box {
  bool Contains(const Box& other) const;

  Point offset{}, shape{};
};

// A filtered part of the image.
struct Patch {
  Box box;
  Result result;
};

using Filter = std::function<absl::StatusOr<Result>(const Inputs&, const Options&)>;

// Thread-safe.
class Scene {
 public:
  explicit Scene(Decoded decoded) : decoded_(std::move(decoded)) {}

  const Decoded& decoded() const { return decoded_; }

  // The most that it holds: the files, and one result.
  size_t bytes() const;

  // The result's shape.
  Point Frame(const Settings& settings) const;

  // What the filter learns from the whole image. It is learnt once for all places of the sliders.
  absl::StatusOr<Report> Calibrate(const Settings& settings, const Filter& filter);

  // A patch that contains `box`, which lies within the frame: the last one if that does.
  absl::StatusOr<std::shared_ptr<const Patch>> Filtered(const Settings& settings, const Box& box,
                                                        const Filter& filter);

 private:
  Inputs InputsFor(const Settings& settings) const;

  const Decoded decoded_;
  std::mutex mutex_;
  // The last of each operation, with the parameters that it is for.
  std::map<size_t, std::pair<Pairs, Report>> calibrations_;
  std::pair<size_t, Pairs> patch_settings_;
  std::shared_ptr<const Patch> patch_;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_VIEW_SCENE_H_
