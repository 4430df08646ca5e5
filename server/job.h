// One valid request and its tensors, whichever RPC brought it.

#ifndef HDFILTER_SERVER_JOB_H_
#define HDFILTER_SERVER_JOB_H_

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "absl/status/statusor.h"
#include "hdfilter/filter.h"
#include "hdfilter/v1/filter.pb.h"
#include "proto/wire.h"

namespace hdfilter::server {

// Used in this order: Plan, Allocate, Append until nothing is missing, Run.
class Job {
 public:
  // Validates a header and estimates its cost. Allocates no tensor.
  static absl::StatusOr<Job> Plan(const v1::FilterHeader& header, int threads);

  // Checks the samples of a unary request against the plan, and takes them out of it.
  absl::StatusOr<proto::Chunk> TakeSamples(v1::FilterRequest& request) const;

  absl::Status Allocate();

  // Copies the next bytes into the input, then the guide, then the extra guide.
  absl::Status Append(proto::Chunk chunk);

  // Fails unless all bytes have been appended.
  absl::Status CheckComplete() const;

  // Frees the inputs when it ends.
  absl::StatusOr<Report> Run(const ProgressHook& hook);

  // Finished bytes of the output, not copied. The slice may outlive the job.
  grpc::Slice Output(size_t offset, size_t size) const;

  const Options& options() const { return options_; }
  const TensorInfo& input() const { return inputs_.input.info; }
  const Estimate& estimate() const { return estimate_; }
  size_t input_bytes() const { return input_bytes_; }
  size_t received_bytes() const { return received_bytes_; }
  // The inputs, the output and the working memory.
  size_t memory_bytes() const {
    return input_bytes_ + estimate_.output_bytes + estimate_.scratch_bytes;
  }

 private:
  Options options_;
  Inputs inputs_;
  Estimate estimate_;
  size_t input_bytes_ = 0;  // Of all three tensors.
  size_t received_bytes_ = 0;
  std::vector<Tensor> tensors_;
  std::vector<std::span<std::byte>> unfilled_;
  std::shared_ptr<Tensor> output_;
};

// The header that describes a unary request.
v1::FilterHeader HeaderOf(const v1::FilterRequest& request);

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_JOB_H_
