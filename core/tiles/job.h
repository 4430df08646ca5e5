#ifndef CORE_TILES_JOB_H_
#define CORE_TILES_JOB_H_

#include <cstddef>
#include <span>

#include "core/base/monitor.h"
#include "core/guide/scene.h"
#include "core/io/sink.h"
#include "hdfilter/options.h"

namespace hdfilter::internal {

// One request, as the table of methods hands it on.
struct Call {
  const Inputs& inputs;
  const Options& options;
  std::span<std::byte> output;
  Monitor& monitor;
  StageClock& clock;
};

// What a method needs to filter a scene into a sink.
struct Job {
  const Options& options;
  const Scene& scene;
  const Sink& sink;
  Monitor& monitor;
  StageClock& clock;
};

// What a method expects to need, before it has seen any samples.
struct Cost {
  // Floating-point operations.
  double work = 0;
  double bytes_per_thread = 0;
  double shared_bytes = 0;
};

}  // namespace hdfilter::internal

#endif  // CORE_TILES_JOB_H_
