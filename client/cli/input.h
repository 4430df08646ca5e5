// The flags that say how to read a file, and words for what was read.

#ifndef HDFILTER_CLIENT_CLI_INPUT_H_
#define HDFILTER_CLIENT_CLI_INPUT_H_

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/cli/flags.h"
#include "client/formats/formats.h"

namespace hdfilter::cli {

class InputFlags {
 public:
  void AddFlags(Flags& flags);

  // Adds --NAME-axes, --NAME-variable and so on, for a file that accompanies the input.
  void AddCompanionFlags(const std::string& name, Flags& flags);

  // For a caller that sets the limits itself, in place of --max-input-gib.
  void Limit(double gib, double megapixels);

  // Reads the file, and prints the reader's warnings.
  absl::StatusOr<formats::Image> Read(const std::string& path) const;

  // Reads a file that accompanies `input`, which `input_flags` read. It has the same shape, unless
  // it may be `larger`.
  absl::StatusOr<formats::Image> ReadCompanion(const std::string& path, const formats::Image& input,
                                               const InputFlags& input_flags,
                                               bool larger = false) const;

 private:
  formats::ReadOptions options_;

  std::vector<int> pass_through_;
};

// Such as "512x768x3 uint8, axes yxc".
std::string Describe(const formats::Image& image);

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_INPUT_H_
