#include "absl/strings/str_cat.h"
#include "client/cli/image_facts.h"
#include "client/formats/status.h"
#include "client/gateway/media.h"
#include "client/gateway/openapi.h"
#include "client/gateway/report.h"
#include "client/gateway/routes.h"
#include "proto/status.h"
#include "server/heap.h"

namespace hdfilter::gateway {
namespace {

// "scans/brain.nii.gz" gives "brain-denoise.tif", which cannot replace the input where it is saved.
std::string ResultName(std::string name, const char* operation, const std::string& extension) {
  // Each byte may take four in the header.
  constexpr size_t kMaxStemBytes = 100;
  name.erase(0, name.find_last_of("/\\") + 1);
  name.erase(0, name.find_first_not_of('.'));
  if (name.ends_with(".gz")) name.resize(name.size() - 3);
  name = proto::Shorten(name.substr(0, name.rfind('.')), kMaxStemBytes);
  return absl::StrCat(name, name.empty() ? "" : "-", operation, ".", extension);
}

absl::StatusOr<Response> FilterFile(Call& call) {
  ASSIGN_OR_RETURN(Decoded decoded, call.Decode());
  ASSIGN_OR_RETURN(Result result, call.Filter(decoded.inputs(), call.settings->job.options));
  decoded.input = Tensor();
  decoded.companions = {};
  ASSIGN_OR_RETURN(Encoded encoded, call.codec.Encode(result.output.view()));
  // The answer stays on the disk for as long as its client takes to read it.
  RETURN_IF_ERROR(call.upload.Hold(encoded.bytes));
  Words& warnings = result.report.warnings;
  warnings.insert(warnings.end(), decoded.warnings.begin(), decoded.warnings.end());
  warnings.insert(warnings.end(), encoded.warnings.begin(), encoded.warnings.end());
  const std::string& extension = decoded.note;
  const std::string name =
      ResultName(call.upload.file_name(), kOperations[call.settings->operation].name, extension);
  return Response{.type = MediaType(extension),
                  .file = std::move(encoded.file),
                  .headers = {{"Hdfilter-Report", ReportHeader(result.report)},
                              {"Content-Disposition", Attachment(name)}}};
}

absl::StatusOr<Response> DescribeFile(Call& call) {
  ASSIGN_OR_RETURN(Decoded decoded, call.Decode());
  std::vector<cli::Fact> facts;
  if (const auto noise = call.Filter(decoded.inputs(), cli::NoiseEstimation()); noise.ok()) {
    AddNoiseFacts(noise->report.parameters, facts);
  } else {
    decoded.warnings.push_back(
        absl::StrCat("the noise is not estimated: ", noise.status().message()));
  }
  if (!call.upload.file_name().empty()) facts.push_back({"file", call.upload.file_name()});
  facts.push_back({"warnings", decoded.warnings});
  return Response{.body = JoinObjects(decoded.note, ToJson(facts).text)};
}

absl::StatusOr<Response> Health(Call& call) {
  if (const absl::Status status = call.gateway.client.CheckHealth(); !status.ok()) {
    return absl::UnavailableError(status.message());
  }
  return Response{.body = R"({"serving":true})"};
}

absl::StatusOr<Response> Scrape(Call& call) {
  const Gateway& gateway = call.gateway;
  const auto gauge = [](const char* name, const char* help, auto value) {
    return Metrics::Reading{name, help, static_cast<double>(value)};
  };
  return Response{
      .type = "text/plain; version=0.0.4; charset=utf-8",
      .body = gateway.metrics.Scrape(
          {gauge("hdfilter_http_working_requests", "Requests that have a turn.",
                 gateway.turns.working()),
           gauge("hdfilter_http_waiting_requests", "Requests that wait for one.",
                 gateway.turns.waiting()),
           gauge("hdfilter_http_spooled_bytes", "Bodies and answers on the disk.",
                 gateway.spool.used()),
           gauge("hdfilter_http_kept_bytes", "Uploads kept for the page.", gateway.shelf.bytes()),
           gauge("process_resident_memory_bytes", "Resident memory.", server::ResidentBytes())})};
}

}  // namespace

std::string JoinObjects(const std::string& first, const std::string& second) {
  return absl::StrCat(first.substr(0, first.size() - 1), ",", second.substr(1));
}

void AddApiRoutes(std::vector<Route>& routes) {
  for (size_t i = 0; i < kOperations.size(); ++i) {
    routes.push_back({"POST", absl::StrCat("/v1/", kOperations[i].name), Route::kUpload, FilterFile,
                      Task::kFilter, i});
  }
  routes.push_back({"POST", "/v1/info", Route::kUpload, DescribeFile, Task::kDescribe});
  routes.push_back({"GET", "/healthz", Route::kOpen, Health});
  routes.push_back({"GET", "/metrics", Route::kQuick, Scrape});
  routes.push_back({"GET", "/openapi.json", Route::kOpen, [](Call&) {
                      static const std::string document = OpenApi();
                      return Response{.body = document};
                    }});
}

}  // namespace hdfilter::gateway
