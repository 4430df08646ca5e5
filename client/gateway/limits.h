// What the gateway accepts.

#ifndef HDFILTER_CLIENT_GATEWAY_LIMITS_H_
#define HDFILTER_CLIENT_GATEWAY_LIMITS_H_

#include <cstddef>

namespace hdfilter::gateway {

inline size_t Mebibytes(double count) { return static_cast<size_t>(count * (1 << 20)); }

// Each has a flag of its name in serve_command.cc.
struct Limits {
  // Of each decoded file, and of the result.
  size_t sample_bytes() const { return Mebibytes(1024 * max_input_gib); }
  // Readers and writers hold a few copies of the samples, beside their libraries' own needs.
  size_t decoder_bytes() const { return Mebibytes(512) + 4 * sample_bytes(); }
  // Of all the bodies and answers that are on the disk together.
  size_t spool_bytes() const { return Mebibytes(max_upload_mib) * 2 * jobs + 2 * sample_bytes(); }

  double max_upload_mib = 256;
  double max_megapixels = 150;
  double max_input_gib = 1;
  double decoder_timeout = 60;
  int jobs = 4;
  int max_waiting = 32;
  double keep_mib = 2048;
  double keep_seconds = 900;
  int idle_timeout = 30;
  double drain_timeout = 60;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_LIMITS_H_
