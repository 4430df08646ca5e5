// hdfilter bilateral, nlm and denoise.

#include <cstdio>
#include <filesystem>
#include <map>
#include <optional>
#include <set>

#include "absl/strings/str_format.h"
#include "client/cli/command.h"
#include "client/cli/connection.h"
#include "client/cli/console.h"
#include "client/cli/facts.h"
#include "client/cli/filter_flags.h"
#include "client/cli/input.h"
#include "client/cli/preview.h"
#include "client/cli/summary.h"
#include "client/formats/enlarge.h"
#include "client/formats/status.h"

namespace hdfilter::cli {
namespace {

namespace fs = std::filesystem;
using formats::Image;
using formats::Invalid;

struct Job {
  std::string input, output;
};

// A guide or the weights, which are optional.
struct Companion {
  void AddFlags(const std::string& name, const std::string& help, Flags& flags) {
    flags.Add("--" + name, &path, help).ValueName("FILE");
    read_flags.AddCompanionFlags(name, flags);
  }

  absl::StatusOr<std::optional<Image>> Read(const Image& input, const InputFlags& input_flags,
                                            bool larger) const {
    if (path.empty()) return std::nullopt;
    return read_flags.ReadCompanion(path, input, input_flags, larger);
  }

  std::string path;
  InputFlags read_flags;
};

// The files of one job.
struct Files {
  Inputs inputs() const {
    const auto view = [](const std::optional<Image>& image) {
      return image ? std::optional(image->view()) : std::nullopt;
    };
    return {input.view(), view(guide), view(extra_guide), view(weights)};
  }

  // The input as the output will describe it.
  const Image& before() const { return enlarged ? *enlarged : input; }

  Image input;
  std::optional<Image> guide, extra_guide, weights;
  // If the input is upsampled. It has samples only for a preview.
  std::optional<Image> enlarged;
};

// The same for every spelling of a path.
fs::path Place(const std::string& path) {
  std::error_code error;
  return fs::weakly_canonical(fs::absolute(path, error), error) / "";
}

class FilterCommand : public Command {
 public:
  explicit FilterCommand(decltype(Options::operation) operation)
      : options_{.operation = std::move(operation)} {}

  void AddFlags(Flags& flags) override {
    flags.AddArguments("FILES", &files_, "INPUT OUTPUT, or any number of inputs with --out-dir");
    AddFilterFlags(options_, flags);
    flags.Group("Guides", !std::holds_alternative<Denoise>(options_.operation));
    guide_.AddFlags("guide", "Measure likeness in this file, not in the input", flags);
    extra_guide_.AddFlags("extra-guide", "Also measure it in this one: infrared, depth", flags);
    flags.Add("--extra-sigma", &options_.extra_sigma, "The extra guide's sigma_range")
        .ValueName("R[,R...]");
    weights_.AddFlags("weights", "A confidence for each pixel, which scales what it gives", flags);
    flags.Group("Guides", std::holds_alternative<Bilateral>(options_.operation));
    flags.Add("--upsample", &options_.upsample,
              "Give a smaller input the guide's shape. Distances count the guide's pixels");
    input_.AddFlags(flags);
    flags.Group("Output");
    AddOutputTypeFlag(options_, flags);
    flags.Add("--jpeg-quality", &write_options_.jpeg_quality, "From 1 to 100");
    flags.Add("--preview", &preview_, "Also write a picture of before, after and the difference")
        .ValueName("FILE");
    flags.Add("--out-dir", &out_dir_, "Write each input to this folder, under its own name")
        .ValueName("FOLDER");
    flags.Add("--out-format", &out_format_, "With --out-dir: the outputs' extension, such as tif")
        .ValueName("EXTENSION");
    flags.Add("--json", &json_, "Print the report on standard output");
    connection_.AddFlags(flags);
  }

  absl::Status Run() override {
    RETURN_IF_ERROR(CheckUsage());
    write_options_.keep_packing = !options_.output_type;
    CleanUpOnSignals();
    ASSIGN_OR_RETURN(const Client client, connection_.Open());
    return out_dir_.empty() ? RunJob(client, {files_[0], files_[1]}) : RunBatch(client);
  }

 private:
  absl::Status CheckUsage() const {
    if (out_dir_.empty() && files_.size() != 2) {
      return Invalid("give an input and an output, or any number of inputs and --out-dir");
    }
    if (out_dir_.empty() && !out_format_.empty()) {
      return Invalid("--out-format needs --out-dir: otherwise the output's name tells the format");
    }
    if (write_options_.jpeg_quality < 1 || write_options_.jpeg_quality > 100) {
      return Invalid("--jpeg-quality is ", write_options_.jpeg_quality,
                     ": it must be from 1 to 100");
    }
    if (preview_.empty()) return absl::OkStatus();
    if (!out_dir_.empty() && files_.size() > 1) {
      return Invalid("--preview shows one input: leave it out, or filter one file");
    }
    std::vector<std::string> others = files_;
    others.insert(others.end(), {guide_.path, extra_guide_.path, weights_.path});
    for (const std::string& other : others) {
      if (Place(other) == Place(preview_)) return Invalid("--preview would overwrite ", other);
    }
    return formats::CheckWritable(preview_, {.shape = {1, 1}, .channels = 3}, {}).status();
  }

  std::string BatchOutput(const std::string& input) const {
    fs::path name = (fs::absolute(input) / "").lexically_normal().parent_path().filename();
    if (!out_format_.empty()) {
      if (name.extension() == ".gz") name = name.stem();
      name.replace_extension(out_format_);
    }
    return out_dir_ / name;
  }

  // A file that fails is reported, and the others go on.
  absl::Status RunBatch(const Client& client) {
    std::error_code error;
    fs::create_directories(out_dir_, error);
    if (error) return Invalid("--out-dir ", out_dir_, ": ", error.message());
    std::set<fs::path> inputs;
    for (const std::string& input : files_) inputs.insert(Place(input));
    std::map<std::string, std::string> input_of;
    int failures = 0;
    bool users_fault = true;
    for (const std::string& input : files_) {
      const Job job{input, input.empty() ? "" : BatchOutput(input)};
      absl::Status status;
      if (const auto [first, added] = input_of.emplace(job.output, input); !added) {
        status = Invalid(input, ": ", job.output, " is already the output of ", first->second);
      } else if (inputs.contains(Place(job.output))) {
        status = Invalid(input, ": its output would replace an input: choose another --out-dir");
      } else {
        status = RunJob(client, job);
      }
      if (status.ok()) continue;
      PrintError(status);
      ++failures;
      users_fault &= IsUsersFault(status);
    }
    if (failures == 0) return absl::OkStatus();
    return {users_fault ? absl::StatusCode::kInvalidArgument : absl::StatusCode::kUnknown,
            absl::StrCat(failures, " of ", files_.size(), " inputs failed")};
  }

  absl::StatusOr<Files> Read(const std::string& path) const {
    Files files;
    ASSIGN_OR_RETURN(files.input, input_.Read(path));
    const Image& input = files.input;
    ASSIGN_OR_RETURN(files.guide, guide_.Read(input, input_, options_.upsample));
    ASSIGN_OR_RETURN(files.extra_guide, extra_guide_.Read(input, input_, options_.upsample));
    ASSIGN_OR_RETURN(files.weights, weights_.Read(input, input_, /*larger=*/false));
    // The filter explains what is wrong with any other guide.
    const auto& guide = files.guide;
    if (!options_.upsample || !guide || guide->info.shape == input.info.shape ||
        guide->info.shape.size() != input.info.shape.size()) {
      return files;
    }
    Image& enlarged = files.enlarged.emplace(formats::DescribeEnlarged(input, *guide));
    PrintWarnings(enlarged.warnings);
    if (!preview_.empty()) RETURN_IF_ERROR(formats::RepeatSamples(input, enlarged));
    return files;
  }

  absl::StatusOr<Result> Filter(const Client& client, const Inputs& inputs) const {
    ProgressBar bar;
    return client.Filter(inputs, options_, [&](const Progress& progress) {
      bar.Update(progress.fraction);
      return true;
    });
  }

  // Nothing is put in place until both the output and its preview are whole.
  absl::Status Write(const Job& job, const Image& input, const Result& result) const {
    ASSIGN_OR_RETURN(formats::Staging output, formats::Stage(job.output, result.output.view(),
                                                             input.metadata, write_options_));
    if (preview_.empty()) return output.Commit();
    ASSIGN_OR_RETURN(const Tensor picture, DrawPreview(input, result.output.view(),
                                                       DescribeFilter(result.report) + ": " +
                                                           DescribeOutcome(result.report)));
    ASSIGN_OR_RETURN(formats::Staging preview, formats::Stage(preview_, picture.view()));
    RETURN_IF_ERROR(output.Commit());
    return preview.Commit();
  }

  absl::Status RunJob(const Client& client, const Job& job) const {
    ASSIGN_OR_RETURN(const Files files, Read(job.input));
    const Image& before = files.before();
    TensorInfo output = before.info;
    output.type = options_.output_type.value_or(output.type);
    ASSIGN_OR_RETURN(const std::vector<std::string> losses,
                     formats::CheckWritable(job.output, output, before.metadata));
    PrintWarnings(losses);
    std::vector<std::string> file_warnings = files.input.warnings;
    file_warnings.insert(file_warnings.end(), losses.begin(), losses.end());
    for (const auto* other : {&files.guide, &files.extra_guide, &files.weights, &files.enlarged}) {
      if (!other->has_value()) continue;
      file_warnings.insert(file_warnings.end(), (*other)->warnings.begin(),
                           (*other)->warnings.end());
    }

    absl::StatusOr<Result> result = Filter(client, files.inputs());
    if (!result.ok()) {
      return out_dir_.empty() ? result.status() : formats::About(job.input, result.status());
    }
    Report& report = result->report;
    PrintWarnings(report.warnings);
    report.warnings.insert(report.warnings.end(), file_warnings.begin(), file_warnings.end());
    RETURN_IF_ERROR(Write(job, before, *result));
    absl::FPrintF(stderr, "%s (%s) -> %s\n%s: %s\n", job.input, Describe(files.input), job.output,
                  DescribeFilter(report), DescribeOutcome(report));
    if (json_ && out_dir_.empty()) std::puts(ToJson(report).c_str());
    if (json_ && !out_dir_.empty()) {
      PrintJson({{"input", job.input}, {"output", job.output}, {"report", Json{ToJson(report)}}});
    }
    return absl::OkStatus();
  }

  Options options_;
  std::vector<std::string> files_;
  InputFlags input_;
  Companion guide_, extra_guide_, weights_;
  formats::WriteOptions write_options_;
  std::string preview_, out_dir_, out_format_;
  bool json_ = false;
  Connection connection_;
};

}  // namespace

std::unique_ptr<Command> MakeBilateralCommand() {
  return std::make_unique<FilterCommand>(Bilateral{});
}
std::unique_ptr<Command> MakeNlmCommand() { return std::make_unique<FilterCommand>(Nlm{}); }
std::unique_ptr<Command> MakeDenoiseCommand() { return std::make_unique<FilterCommand>(Denoise{}); }

}  // namespace hdfilter::cli
