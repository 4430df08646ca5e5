#include <algorithm>
#include <cmath>
#include <map>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/cli/image_facts.h"
#include "client/cli/statistics.h"
#include "client/formats/status.h"
#include "client/gateway/page_files.h"
#include "client/gateway/report.h"
#include "client/gateway/routes.h"
#include "client/gateway/view/picture.h"

namespace hdfilter::gateway {
namespace {

using cli::Fact;
using formats::Invalid;

constexpr char kUploadHeader[] = "hdfilter-upload";
constexpr size_t kSenderBytes = 16;
// Twice what a 4K screen shows.
constexpr int64_t kMaxCanvasPixels = 16 << 20;

// The parameters that say what to show, which the page sends in a header of their own.
struct View {
  enum Content { kBefore, kAfter, kRemoved };

  absl::Status Read(const std::string& text, const Point& frame, int64_t channel_count);

  Content content = kBefore;
  Canvas canvas{};
  std::array<int, 3> channels{};
  bool colour = false;
  double gain = 1;
};

Filter FilterOf(const Call& call) {
  return [&call](const Inputs& inputs, const Options& options) {
    return call.Filter(inputs, options);
  };
}

// "content,z,y,x,height,width,step,red,green,blue,colour,gain"
absl::Status View::Read(const std::string& text, const Point& frame, int64_t channel_count) {
  const auto invalid = [&] {
    return Invalid("Hdfilter-View is '", text, "': it is no view of this upload");
  };
  std::vector<int> n;
  if (!cli::Parse(text, &n) || n.size() != 12 || std::ranges::min(n) < 0) return invalid();
  content = static_cast<Content>(std::min<int>(n[0], kRemoved));
  canvas.box = {{n[1], n[2], n[3]}, {1, n[4], n[5]}};
  canvas.step = n[6];
  channels = {n[7], n[8], n[9]};
  colour = n[10] != 0;
  gain = n[11];
  if (std::min({n[4], n[5], n[6]}) < 1 || !Box{{}, frame}.Contains(canvas.box) ||
      std::ranges::max(channels) >= channel_count ||
      (n[4] / canvas.step + 1) * (n[5] / canvas.step + 1) > kMaxCanvasPixels) {
    return invalid();
  }
  return absl::OkStatus();
}

// The range and the noise that the sliders go by. The noise is that of a typical channel.
cli::Json DescribeScale(const TensorInfo& info, const Report& report) {
  std::vector<double> noise = report.parameters.noise_sigma;
  std::erase(noise, 0);
  return cli::ToJson({{"shape", info.shape},
                      {"channels", std::ssize(cli::FilteredChannels(info))},
                      {"peak", report.error.peak},
                      {"noise", noise.empty() ? 0 : cli::Quantile(noise, 0.5)}});
}

absl::StatusOr<Response> Keep(Call& call) {
  std::string sender = call.sender();
  if (sender.size() != 2 * kSenderBytes || !std::ranges::all_of(sender, absl::ascii_isxdigit)) {
    sender = RandomText(kSenderBytes);
  }
  ASSIGN_OR_RETURN(Decoded decoded, call.Decode());
  const std::string described = decoded.note;
  std::vector<Fact> facts = {{"warnings", decoded.warnings}};
  ASSIGN_OR_RETURN(const std::string id, call.gateway.shelf.Put(sender, std::move(decoded)));
  ASSIGN_OR_RETURN(const std::shared_ptr<Scene> scene, call.gateway.shelf.Get(sender, id));

  // A file whose noise cannot be told can be filtered all the same.
  const Inputs inputs = scene->decoded().inputs();
  const Report own = scene->Calibrate({Task::kFilter, 0}, FilterOf(call)).value_or(Report());
  AddNoiseFacts(own.parameters, facts);
  facts.push_back({"scale", DescribeScale(inputs.input.info, own)});
  if (inputs.guide) {
    const auto guide = call.Filter({.input = *inputs.guide}, cli::NoiseEstimation());
    facts.push_back(
        {"guide_scale", DescribeScale(inputs.guide->info, guide.ok() ? guide->report : Report())});
  }
  if (call.HungUp()) call.gateway.shelf.Remove(sender, id);
  facts.push_back({"id", id});
  return Response{.body = JoinObjects(described, ToJson(facts).text),
                  .headers = {{"Set-Cookie", absl::StrCat(kSenderCookie, "=", sender,
                                                          "; Path=/; HttpOnly; SameSite=Strict")}}};
}

absl::StatusOr<Response> Forget(Call& call) {
  call.gateway.shelf.Remove(call.sender(), call.request.Header(kUploadHeader));
  return Response{.body = "{}"};
}

// What a view shows.
struct Layers {
  std::shared_ptr<Scene> scene;
  View view{};
  Layer before{};
  // Unless the view is of the input alone.
  std::shared_ptr<const Patch> patch{};

  Layer after() const { return {patch->result.output.view(), patch->box}; }
};

absl::StatusOr<Layers> FindLayers(Call& call) {
  ASSIGN_OR_RETURN(const std::shared_ptr<Scene> scene,
                   call.gateway.shelf.Get(call.sender(), call.request.Header(kUploadHeader)));
  Layers layers{scene};
  layers.before = {scene->decoded().input.view(), {{}, scene->Frame(*call.settings)}};
  RETURN_IF_ERROR(layers.view.Read(call.request.Header("hdfilter-view"), layers.before.box.shape,
                                   layers.before.tensor.info.channels));
  if (layers.view.content == View::kBefore) return layers;
  ASSIGN_OR_RETURN(layers.patch,
                   scene->Filtered(*call.settings, layers.view.canvas.box, FilterOf(call)));
  return layers;
}

absl::StatusOr<Response> Picture(Call& call) {
  ASSIGN_OR_RETURN(Layers layers, FindLayers(call));
  View& view = layers.view;
  view.canvas.look = ChooseLook(layers.before.tensor, view.channels, view.colour);
  Response response{.type = "application/octet-stream"};
  if (view.content == View::kRemoved) {
    response.body = DrawDifference(layers.before, layers.after(), view.gain, view.canvas);
  } else {
    response.body =
        Draw(view.content == View::kBefore ? layers.before : layers.after(), view.canvas);
  }
  if (layers.patch)
    response.headers = {{"Hdfilter-Report", ReportHeader(layers.patch->result.report)}};
  return response;
}

// Of the view's first pixel.
absl::StatusOr<Response> Spectrum(Call& call) {
  ASSIGN_OR_RETURN(const Layers layers, FindLayers(call));
  const auto spectrum = [&](const Layer& layer) {
    std::vector<double> values(layer.tensor.info.channels);
    for (int c = 0; c < std::ssize(values); ++c) {
      values[c] = layer.Row(c, layers.view.canvas.box.offset, 1).front();
    }
    return values;
  };
  std::vector<Fact> facts = {{"before", spectrum(layers.before)}};
  if (layers.patch) facts.push_back({"after", spectrum(layers.after())});
  return Response{.body = ToJson(facts).text};
}

absl::StatusOr<Response> ProgressOf(Call& call) {
  const std::optional<double> fraction =
      call.gateway.progresses.Get(call.sender() + call.request.Header("hdfilter-request"));
  return Response{.body = fraction ? absl::StrCat(*fraction) : "null"};
}

std::string TypeOf(std::string_view name) {
  static const std::map<std::string_view, std::string> types = {
      {"css", "text/css; charset=utf-8"},
      {"html", "text/html; charset=utf-8"},
      {"js", "text/javascript; charset=utf-8"},
      {"svg", "image/svg+xml"},
      {"webp", "image/webp"}};
  return types.at(name.substr(name.rfind('.') + 1));
}

}  // namespace

void AddPageRoutes(std::vector<Route>& routes) {
  for (const PageFile& file : PageFiles()) {
    const std::string name(file.name);
    routes.push_back({"GET", name == "index.html" ? "/" : "/page/" + name, Route::kOpen,
                      [file, type = TypeOf(name)](Call&) {
                        return Response{.type = type, .body = std::string(file.bytes)};
                      }});
  }
  for (size_t i = 0; i < kOperations.size(); ++i) {
    const std::string name = kOperations[i].name;
    routes.push_back({"POST", "/page/picture/" + name, Route::kWork, Picture, Task::kFilter, i});
    routes.push_back({"POST", "/page/spectrum/" + name, Route::kWork, Spectrum, Task::kFilter, i});
  }
  routes.push_back({"POST", "/page/upload", Route::kUpload, Keep, Task::kKeep});
  routes.push_back({"DELETE", "/page/upload", Route::kQuick, Forget});
  routes.push_back({"GET", "/page/progress", Route::kQuick, ProgressOf});
}

}  // namespace hdfilter::gateway
