// What to read, compute and write for one input, whether the command line or HTTP asks for it.

#ifndef HDFILTER_CLIENT_CLI_JOB_H_
#define HDFILTER_CLIENT_CLI_JOB_H_

#include <array>
#include <optional>
#include <string>
#include <vector>

#include "client/cli/flags.h"
#include "client/cli/input.h"
#include "hdfilter/filter.h"

namespace hdfilter::cli {

// A file that may accompany the input.
struct Role {
  const char* flag;
  const char* help;
  std::optional<TensorView> Inputs::*tensor;
  // It has the output's shape, which is not the input's if that is upsampled.
  bool fine;
  // It serves denoise, and no other operation.
  bool for_denoise = false;
};

inline constexpr std::array kRoles = {
    Role{"guide", "Measure likeness in this file, not in the input", &Inputs::guide, true},
    Role{"extra-guide", "Also measure it in this one: infrared, depth", &Inputs::extra_guide, true},
    Role{"weights", "A confidence for each pixel, which scales what it gives", &Inputs::weights,
         false},
    Role{"noise-map", "The noise's standard deviation at each pixel", &Inputs::noise_map, false,
         /*for_denoise=*/true}};

struct Files {
  Inputs inputs() const;

  // The input as the output will describe it.
  const formats::Image& before() const { return enlarged ? *enlarged : input; }

  // Those of all the files.
  std::vector<std::string> warnings() const;

  formats::Image input;
  std::array<std::optional<formats::Image>, kRoles.size()> companions;
  // If the input is upsampled. It has no samples.
  std::optional<formats::Image> enlarged;
};

struct Job {
  struct Companion {
    // Empty if there is none.
    std::string path{};
    InputFlags flags{};
  };

  // The last group is "Output".
  void AddFlags(Flags& flags);

  // For the flags that the service does not check.
  absl::Status Check() const;

  absl::StatusOr<Files> Read(const std::string& path) const;

  TensorInfo OutputInfo(const Files& files) const;

  // Fails unless the result can be written to `path`. Prints what it would lose, and returns that
  // after the files' own warnings.
  absl::StatusOr<std::vector<std::string>> CheckOutput(const Files& files,
                                                       const std::string& path) const;

  formats::WriteOptions write_options() const;

  Options options{};
  InputFlags input{};
  std::array<Companion, kRoles.size()> companions{};
  std::optional<int> quality{}, jpeg_quality{};
  bool strip_metadata = false;
  bool keep_location = true;
};

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_JOB_H_
