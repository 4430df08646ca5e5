// The hdfilter program.

#include <cstdio>
#include <memory>
#include <new>
#include <utility>
#include <vector>

#include "client/cli/command.h"
#include "client/cli/command_line.h"
#include "client/cli/console.h"
#include "client/cli/flags.h"

namespace hdfilter::cli {
namespace {

struct Entry {
  const char* name;
  const char* description;
  const char* examples;
  std::unique_ptr<Command> (*make)();
};

constexpr Entry kCommands[] = {
    {"bilateral", "Smooth and keep edges, by the image's own likeness or a guide's",
     "  hdfilter bilateral photo.jpg out.png --sigma-space 10 --sigma-range 40\n"
     "  hdfilter bilateral depth.npy out.npy --guide photo.png --sigma-space 5 --sigma-range 20\n"
     "  hdfilter bilateral stack.tif out.tif --sigma-space 1,3,3 --sigma-range 200\n"
     "  hdfilter bilateral *.png --out-dir smooth --sigma-space 3 --sigma-range 25",
     MakeBilateralCommand},
    {"nlm", "Non-local means: average pixels whose surrounding patches are alike",
     "  hdfilter nlm noisy.png out.png --sigma-range 125\n"
     "  hdfilter nlm brain.nii.gz out.nii.gz --sigma-range 150 --patch-radius 1 --search-radius 3",
     MakeNlmCommand},
    {"denoise", "Estimate the noise and remove it, with no settings needed",
     "  hdfilter denoise scene.hdr clean.hdr --preview preview.png\n"
     "  hdfilter denoise samson.mat clean.mat --shape 95,95\n"
     "  hdfilter denoise radar.tif out.tif --noise-model speckle",
     MakeDenoiseCommand},
    {"info", "Show how a file is read, its range and its estimated noise",
     "  hdfilter info scene.tif\n"
     "  hdfilter info cube.npy --axes cyx --json",
     MakeInfoCommand},
    {"compare", "Measure PSNR, SSIM and spectral angle against a reference",
     "  hdfilter compare clean.png denoised.png\n"
     "  hdfilter compare clean.hdr denoised.tif --peak 10000 --json",
     MakeCompareCommand},
    {"serve", "Filter files over HTTP, and serve a page to try settings on",
     "  hdfilter serve\n"
     "  hdfilter serve --http 0.0.0.0:8080 --token-file token --server filters.example:50051\n"
     "  curl --data-binary @in.jpg '127.0.0.1:8080/v1/denoise?format=webp&quality=80' -o out.webp",
     MakeServeCommand},
    {"health", "Ask a server whether it is ready",
     "  hdfilter health\n"
     "  hdfilter health --server filters.example:50051 --tls",
     MakeHealthCommand},
    {"load", "Measure a server's throughput and latency",
     "  hdfilter load --server 127.0.0.1:50051 --concurrency 8 --duration 30\n"
     "  hdfilter load --server 127.0.0.1:50051 --image scene.tif --operation denoise",
     MakeLoadCommand},
};

int Run(Command& command) {
  absl::Status status;
  try {
    status = command.Run();
  } catch (const std::bad_alloc&) {
    status = absl::ResourceExhaustedError("out of memory");
  }
  if (status.ok() && std::fflush(stdout) != 0) {
    status = absl::UnknownError("cannot write to standard output");
  }
  if (status.ok()) return 0;
  PrintError(status);
  return IsUsersFault(status) ? 2 : 1;
}

int Main(int argc, char** argv) {
  CommandLine command_line(
      "Edge-preserving filters for images, cubes and volumes, with a measured error",
      "  hdfilter info photo.jpg\n"
      "  hdfilter denoise photo.jpg clean.png --preview preview.png\n"
      "  hdfilter bilateral photo.jpg smooth.png --sigma-space 10 --sigma-range 40\n"
      "  hdfilter bilateral --help");
  std::vector<std::pair<std::string, std::unique_ptr<Command>>> commands;
  for (const Entry& entry : kCommands) {
    Flags flags;
    commands.emplace_back(entry.name, entry.make()).second->AddFlags(flags);
    command_line.AddCommand(entry.name, entry.description, entry.examples, flags);
  }
  if (const std::optional<int> exit_status = command_line.Parse(argc, argv)) return *exit_status;
  for (const auto& [name, command] : commands) {
    if (command_line.Chose(name)) return Run(*command);
  }
  return 2;
}

}  // namespace
}  // namespace hdfilter::cli

int main(int argc, char** argv) { return hdfilter::cli::Main(argc, argv); }
