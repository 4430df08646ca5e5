#include "client/cli/filter_flags.h"

#include <string>
#include <variant>

#include "absl/strings/str_cat.h"

namespace hdfilter::cli {
namespace {

// Every value of an enumeration up to `last`, by its Name, as a T.
template <class T, class Enum>
std::vector<std::pair<std::string, T>> ChoicesUpTo(Enum last) {
  std::vector<std::pair<std::string, T>> choices;
  for (int i = 0; i <= static_cast<int>(last); ++i) {
    choices.emplace_back(Name(static_cast<Enum>(i)), static_cast<Enum>(i));
  }
  return choices;
}

template <class Operation>
void AddSigmaRange(Operation& operation, const std::string& help, Flags& flags) {
  const auto parse = [&operation](const std::string& text) {
    operation.auto_sigma_range = text == "auto";
    operation.sigma_range.clear();
    return operation.auto_sigma_range || Parse(text, &operation.sigma_range);
  };
  flags.AddParser("--sigma-range", parse, help + ". auto chooses what removes the noise best");
  flags.ValueName("R[,R...]|auto").Required();
}

void AddOperationFlags(Bilateral& bilateral, Flags& flags) {
  flags.Add("--sigma-space", &bilateral.sigma_space,
            "The blur's width in pixels: one value, or one per axis in the order z,y,x");
  flags.ValueName("S[,S...]").Required().Slide({0.5, 3, 30});
  AddSigmaRange(
      bilateral,
      "Larger differences are kept as edges. In the data's units: one, or one per channel", flags);
  flags.Slide({0.1, 1, 10, Slider::kFaintEdge});
  flags.Add("--radius", &bilateral.radius, "The window's radius (default: 3 sigma, rounded up)");
  flags.ValueName("N[,N...]");
}

void AddOperationFlags(Nlm& nlm, Flags& flags) {
  AddSigmaRange(nlm, "Scales the distance between patches: about 5 times the noise at the defaults",
                flags);
  flags.Slide({1, 5, 40, Slider::kNoise});
  const auto add_radius = [&](const std::string& name, int* all, std::vector<int>* each,
                              const std::string& help) {
    const auto parse = [all, each](const std::string& text) {
      each->clear();
      return text.find(',') == std::string::npos ? Parse(text, all) : Parse(text, each);
    };
    flags.AddParser(name, parse,
                    absl::StrCat(help, ". One value, or one per axis (default: ", *all, ")"));
    flags.ValueName("N[,N...]");
  };
  add_radius("--patch-radius", &nlm.patch_radius, &nlm.patch_radii, "3 compares patches of 7 x 7");
  add_radius("--search-radius", &nlm.search_radius, &nlm.search_radii,
             "How far to look for like patches");
  flags.Add("--pca-dims", &nlm.pca_dims, "Principal components kept of a patch. 0 keeps it whole");
}

void AddOperationFlags(Denoise& denoise, Flags& flags) {
  flags.Add("--noise-sigma", &denoise.noise_sigma,
            "The noise's standard deviation: one value, or one per channel (default: estimated)");
  flags.ValueName("N[,N...]");
  flags.Add("--strength", &denoise.strength, "Above 1 smooths more, and below 1 less");
  flags.Slide({0.25, 1, 4});
  flags.AddChoice("--noise-model", &denoise.noise_model,
                  ChoicesUpTo<NoiseModel>(NoiseModel::kRician),
                  "The kind of noise. auto finds white, correlated and poisson");
  flags.Add("--despike", &denoise.despike, "Replace hot pixels and impulses first");
  flags.Add("--keep-flux", &denoise.keep_flux,
            "Keep the sum over every few pixels, for photometry");
  flags.Add("--bayer", &denoise.bayer,
            "The input is a raw mosaic, whose colours repeat every 2 x 2");
  flags.Add("--gain", &denoise.gain, "A known camera's variance per unit of brightness");
  flags.Add("--read-noise", &denoise.read_noise,
            "With --gain: the noise in the dark, in the data's units");
  flags.Add("--black-level", &denoise.black_level,
            "With --gain: the value of no light (default: estimated)");
}

}  // namespace

void AddFilterFlags(Options& options, Flags& flags) {
  flags.Group("Filter");
  std::visit([&](auto& operation) { AddOperationFlags(operation, flags); }, options.operation);
  flags.Add("--assess", &options.assess,
            "Estimate the result's PSNR against the clean image, by filtering again");
  // Denoise picks its own kernel and border, and always computes exactly.
  const bool chooses = !std::holds_alternative<Denoise>(options.operation);
  flags.Group("Filter", chooses);
  flags.AddChoice("--range-kernel", &options.range_kernel,
                  {{"gaussian", RangeKernel::kGaussian},
                   {"exponential", RangeKernel::kExponential},
                   {"lorentz", RangeKernel::kLorentz}},
                  "How weight falls with difference");
  flags.AddChoice("--border", &options.border,
                  {{"reflect", Border::kReflect},
                   {"replicate", Border::kReplicate},
                   {"clip", Border::kClip},
                   {"wrap", Border::kWrap}},
                  "What lies outside the image");
  flags.Add("--fill", &options.fill, "Give missing pixels the weighted mean of their neighbours");

  flags.Group("Method", chooses);
  flags.AddChoice("--method", &options.method, ChoicesUpTo<Method>(Method::kMonteCarlo),
                  "auto takes the fastest route that reaches --target-psnr");
  flags
      .Add("--target-psnr", &options.target_psnr_db, "How close to the exact filter auto must come")
      .ValueName("DB");
  flags.Add("--peak", &options.peak, "The peak of every PSNR (default: 255, or the data's spread)");
  flags.Add("--landmarks", &options.landmarks, "For clustering, shiftable and nystrom");
  flags.AddChoice(
      "--landmark-selection", &options.landmark_selection,
      {{"k-means", LandmarkSelection::kKMeans}, {"uniform", LandmarkSelection::kUniform}},
      "For nystrom");
  flags.Group("Method", std::holds_alternative<Nlm>(options.operation));
  MonteCarlo& monte_carlo = options.monte_carlo;
  flags.Add("--sample-ratio", &monte_carlo.sample_ratio, "For monte-carlo: the share sampled");
  flags.Add("--whole-image", &monte_carlo.whole_image, "For monte-carlo: search the whole image");
  flags.Add("--no-column-normalization", &monte_carlo.column_normalization,
            "For --whole-image: do not balance the sampled pixels' influence");
  flags.Group(chooses ? "Method" : "Filter");
  flags.Add("--seed", &options.seed, "The source of all randomness (default: 0)");
}

void AddOutputTypeFlag(Options& options, Flags& flags) {
  flags.AddChoice("--dtype", &options.output_type,
                  ChoicesUpTo<std::optional<DataType>>(DataType::kFloat64),
                  "The output's type (default: the input's). Values are not rescaled");
}

}  // namespace hdfilter::cli
