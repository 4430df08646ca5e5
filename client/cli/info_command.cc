// hdfilter info.

#include "client/cli/command.h"
#include "client/cli/connection.h"
#include "client/cli/console.h"
#include "client/cli/image_facts.h"
#include "client/cli/input.h"
#include "client/formats/status.h"

namespace hdfilter::cli {
namespace {

class InfoCommand : public Command {
 public:
  void AddFlags(Flags& flags) override {
    flags.Add("FILE", &path_, "A file, or a folder of bands").ValueName("FILE");
    flags.Add("--json", &json_, "Print the facts as JSON");
    input_.AddFlags(flags);
    connection_.AddFlags(flags);
  }

  absl::Status Run() override {
    ASSIGN_OR_RETURN(const formats::Image image, input_.Read(path_));
    std::vector<Fact> facts = {{"file", path_}};
    AddLayoutFacts(image, facts);
    AddExtentFacts(image, facts);
    AddChannelFacts(image.info, facts);
    if (const absl::StatusOr<Parameters> noise = EstimateNoise(image); noise.ok()) {
      AddNoiseFacts(*noise, facts);
    } else {
      PrintWarnings({absl::StrCat("the noise is not estimated: ", noise.status().message())});
    }
    AddMetadataFacts(image.metadata, facts);
    json_ ? PrintJson(facts) : PrintTable(facts);
    return absl::OkStatus();
  }

 private:
  absl::StatusOr<Parameters> EstimateNoise(const formats::Image& image) {
    ASSIGN_OR_RETURN(const Client client, connection_.Open());
    ASSIGN_OR_RETURN(const Result result,
                     client.Filter({.input = image.view()}, NoiseEstimation()));
    return result.report.parameters;
  }

  std::string path_;
  bool json_ = false;
  InputFlags input_;
  Connection connection_;
};

}  // namespace

std::unique_ptr<Command> MakeInfoCommand() { return std::make_unique<InfoCommand>(); }

}  // namespace hdfilter::cli
