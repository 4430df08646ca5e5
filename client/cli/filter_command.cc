// hdfilter bilateral, nlm and denoise.

#include <array>
#include <cstdio>
#include <filesystem>
#include <map>
#include <optional>

#include "absl/strings/str_format.h"
#include "client/cli/command.h"
#include "client/cli/connection.h"
#include "client/cli/console.h"
#include "client/cli/facts.h"
#include "client/cli/job.h"
#include "client/cli/preview.h"
#include "client/cli/summary.h"
#include "client/formats/enlarge.h"
#include "client/formats/status.h"

namespace hdfilter::cli {
namespace {

namespace fs = std::filesystem;
using formats::Image;
using formats::Invalid;

struct Paths {
  std::string input, output;
};

// A file that shows what denoise did.
struct Exhibit {
  const char* flag;
  const char* help;
  DenoiseOutput output;
  std::string path{};
};

// The same for every spelling of a path.
fs::path Place(const std::string& path) {
  std::error_code error;
  return fs::weakly_canonical(fs::absolute(path, error), error) / "";
}

class FilterCommand : public Command {
 public:
  explicit FilterCommand(decltype(Options::operation) operation)
      : job_{.options = {.operation = std::move(operation)}} {}

  void AddFlags(Flags& flags) override {
    flags.AddArguments("FILES", &files_, "INPUT OUTPUT, or any number of inputs with --out-dir");
    job_.AddFlags(flags);
    flags.Add("--jpeg-quality", &job_.jpeg_quality, "As --quality, for JPEG alone");
    flags.Add("--preview", &preview_, "Also write a picture of before, after and the difference")
        .ValueName("FILE");
    for (Exhibit& exhibit : exhibits_) {
      if (!std::holds_alternative<Denoise>(job_.options.operation)) break;
      flags.Add(exhibit.flag, &exhibit.path, exhibit.help).ValueName("FILE");
    }
    flags.Add("--out-dir", &out_dir_, "Write each input to this folder, under its own name")
        .ValueName("FOLDER");
    flags.Add("--out-format", &out_format_, "With --out-dir: the outputs' extension, such as tif")
        .ValueName("EXTENSION");
    flags.Add("--json", &json_, "Print the report on standard output");
    connection_.AddFlags(flags);
  }

  absl::Status Run() override {
    RETURN_IF_ERROR(CheckUsage());
    ASSIGN_OR_RETURN(const Client client, connection_.Open());
    CleanUpOnSignals();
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
    RETURN_IF_ERROR(job_.Check());
    std::vector<std::string> others = files_;
    for (const Job::Companion& companion : job_.companions) others.push_back(companion.path);
    std::vector<std::pair<std::string, std::string>> extras = {{"--preview", preview_}};
    for (const Exhibit& exhibit : exhibits_) extras.emplace_back(exhibit.flag, exhibit.path);
    for (const auto& [flag, path] : extras) {
      if (path.empty()) continue;
      if (!out_dir_.empty() && files_.size() > 1) {
        return Invalid(flag, " shows one input: leave it out, or filter one file");
      }
      for (const std::string& other : others) {
        if (Place(other) == Place(path)) return Invalid(flag, " would overwrite ", other);
      }
      others.push_back(path);
    }
    if (preview_.empty()) return absl::OkStatus();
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
    for (const std::string& input : files_) taken_[Place(input)] = "";
    for (const Job::Companion& companion : job_.companions) {
      if (!companion.path.empty()) taken_[Place(companion.path)] = "";
    }
    int failures = 0;
    bool users_fault = true;
    for (const std::string& input : files_) {
      const Paths paths{input, input.empty() ? "" : BatchOutput(input)};
      absl::Status status = CheckFree(paths.output, input);
      if (status.ok()) status = RunJob(client, paths);
      if (status.ok()) continue;
      PrintError(status);
      ++failures;
      users_fault &= IsUsersFault(status);
    }
    if (failures == 0) return absl::OkStatus();
    return {users_fault ? absl::StatusCode::kInvalidArgument : absl::StatusCode::kUnknown,
            absl::StrCat(failures, " of ", files_.size(), " inputs failed")};
  }

  absl::Status CheckFree(const fs::path& output, const std::string& input) const {
    const auto owner = taken_.find(Place(output));
    if (owner == taken_.end()) return absl::OkStatus();
    if (owner->second.empty()) {
      return Invalid(input, ": its output would replace an input, ", output.filename().string(),
                     ": choose another --out-dir");
    }
    return Invalid(input, ": ", output.string(), " is already the output of ", owner->second);
  }

  // An output may be several files, such as a header and its data, which only the writer knows.
  absl::Status Claim(const formats::Staging& staging, const Paths& paths) {
    const fs::path folder = staging.folder();
    std::vector<fs::path> outputs = {paths.output};
    for (const fs::path& staged : fs::recursive_directory_iterator(folder)) {
      outputs.push_back(folder.parent_path() / staged.lexically_relative(folder));
      RETURN_IF_ERROR(CheckFree(outputs.back(), paths.input));
    }
    for (const fs::path& output : outputs) taken_[Place(output)] = paths.input;
    return absl::OkStatus();
  }

  absl::StatusOr<Result> Filter(const Client& client, const Inputs& inputs,
                                const Options& options) const {
    ProgressBar bar;
    return client.Filter(inputs, options, [&](const Progress& progress) {
      bar.Update(progress.fraction);
      return true;
    });
  }

  // Each takes a request of its own, and holds float32.
  absl::StatusOr<std::vector<formats::Staging>> StageExhibits(const Client& client,
                                                              const Files& files) const {
    std::vector<formats::Staging> staged;
    formats::Metadata metadata = files.input.metadata;
    metadata.levels.reset();
    for (const Exhibit& exhibit : exhibits_) {
      if (exhibit.path.empty()) continue;
      const TensorInfo info = {DataType::kFloat32, files.input.info.shape,
                               files.input.info.channels};
      RETURN_IF_ERROR(formats::CheckWritable(exhibit.path, info, metadata).status());
      Options options = job_.options;
      options.output_type = info.type;
      options.assess = false;
      std::get<Denoise>(options.operation).output = exhibit.output;
      ASSIGN_OR_RETURN(const Result result, Filter(client, files.inputs(), options));
      ASSIGN_OR_RETURN(formats::Staging file, formats::Stage(exhibit.path, result.output.view(),
                                                             metadata, {.keep_packing = false}));
      staged.push_back(std::move(file));
    }
    return staged;
  }

  // Nothing is put in place until both the output and its preview are whole.
  absl::Status Write(const Paths& paths, const Image& input, const Result& result) {
    ASSIGN_OR_RETURN(formats::Staging output, formats::Stage(paths.output, result.output.view(),
                                                             input.metadata, job_.write_options()));
    if (!out_dir_.empty()) RETURN_IF_ERROR(Claim(output, paths));
    if (preview_.empty()) return output.Commit();
    ASSIGN_OR_RETURN(const Tensor picture, DrawPreview(input, result.output.view(),
                                                       DescribeFilter(result.report) + ": " +
                                                           DescribeOutcome(result.report)));
    ASSIGN_OR_RETURN(formats::Staging preview, formats::Stage(preview_, picture.view()));
    RETURN_IF_ERROR(output.Commit());
    return preview.Commit();
  }

  absl::Status RunJob(const Client& client, const Paths& paths) {
    ASSIGN_OR_RETURN(Files files, job_.Read(paths.input));
    if (files.enlarged && !preview_.empty()) {
      RETURN_IF_ERROR(formats::RepeatSamples(files.input, *files.enlarged));
    }
    ASSIGN_OR_RETURN(const std::vector<std::string> file_warnings,
                     job_.CheckOutput(files, paths.output));

    ASSIGN_OR_RETURN(std::vector<formats::Staging> exhibits, StageExhibits(client, files));
    absl::StatusOr<Result> result = Filter(client, files.inputs(), job_.options);
    if (!result.ok()) {
      return out_dir_.empty() ? result.status() : formats::About(paths.input, result.status());
    }
    Report& report = result->report;
    PrintWarnings(report.warnings);
    report.warnings.insert(report.warnings.end(), file_warnings.begin(), file_warnings.end());
    RETURN_IF_ERROR(Write(paths, files.before(), *result));
    for (formats::Staging& exhibit : exhibits) RETURN_IF_ERROR(exhibit.Commit());
    absl::FPrintF(stderr, "%s (%s) -> %s\n%s: %s\n", paths.input, Describe(files.input),
                  paths.output, DescribeFilter(report), DescribeOutcome(report));
    if (json_ && out_dir_.empty()) std::puts(ToJson(report).c_str());
    if (json_ && !out_dir_.empty()) {
      PrintJson(
          {{"input", paths.input}, {"output", paths.output}, {"report", Json{ToJson(report)}}});
    }
    return absl::OkStatus();
  }

  Job job_;
  std::vector<std::string> files_;
  std::string preview_, out_dir_, out_format_;
  std::array<Exhibit, 2> exhibits_ = {
      Exhibit{"--save-residual", "Also write what was removed, as float32",
              DenoiseOutput::kResidual},
      Exhibit{"--save-noise", "Also write the noise's level at each sample, as float32",
              DenoiseOutput::kNoise}};
  bool json_ = false;
  // The files that a batch must not replace. An output has its input's name, and an input none.
  std::map<fs::path, std::string> taken_;
  Connection connection_;
};

}  // namespace

std::unique_ptr<Command> MakeBilateralCommand() {
  return std::make_unique<FilterCommand>(Bilateral{});
}
std::unique_ptr<Command> MakeNlmCommand() { return std::make_unique<FilterCommand>(Nlm{}); }
std::unique_ptr<Command> MakeDenoiseCommand() { return std::make_unique<FilterCommand>(Denoise{}); }

}  // namespace hdfilter::cli
