#include "client/cli/input.h"

#include <algorithm>

#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "client/cli/console.h"
#include "client/formats/status.h"

namespace hdfilter::cli {
namespace {

// Such as "0,103-107".
bool ParseIndices(const std::string& text, std::vector<int>* indices) {
  constexpr int kMaxIndex = 1 << 20;
  for (const std::string& piece : SplitList(text)) {
    const size_t dash = piece.find('-');
    int first = 0, last = 0;
    if (!Parse(piece.substr(0, dash), &first) || !Parse(piece.substr(dash + 1), &last) ||
        last < first || last > kMaxIndex) {
      return false;
    }
    for (int index = first; index <= last; ++index) indices->push_back(index);
  }
  return true;
}

void AddIndices(const std::string& name, std::vector<int>* indices, const std::string& help,
                Flags& flags) {
  const auto parse = [indices](const std::string& text) { return ParseIndices(text, indices); };
  flags.AddParser(name, parse, help).ValueName("N[-N][,...]");
}

}  // namespace

void InputFlags::AddFlags(Flags& flags) {
  const auto parse_shape = [this](const std::string& text) {
    return Parse(absl::StrReplaceAll(text, {{"x", ","}}), &options_.shape);
  };

  flags.Group("Input");
  flags.Add("--axes", &options_.axes, "The order of the file's axes: yx, yxc, cyx, zyx, zyxc, x...")
      .ValueName("AXES");
  flags.Add("--variable", &options_.variable, "The array to read from a file that holds several")
      .ValueName("NAME");
  flags.AddParser("--shape", parse_shape, "The image's size, for a matrix of bands by pixels")
      .ValueName("ROWS,COLUMNS");
  flags.Add("--nodata", &options_.nodata, "The value of missing samples (default: the file's)");
  AddIndices("--pages", &options_.pages, "The pages of a TIFF to read, counted from 0", flags);
  AddIndices("--pass-through", &pass_through_, "Channels to leave alone, counted from 0", flags);
  flags.Parameter("pass_through_channels");
  flags.Add("--filter-alpha", &options_.filter_alpha,
            "Filter a channel that is tagged as alpha, such as infrared");
  flags.Add("--max-input-gib", &options_.max_gib, "Refuse a file whose samples need more");
}

void InputFlags::Limit(double gib, double megapixels) {
  options_.max_gib = gib;
  options_.max_megapixels = megapixels;
}

void InputFlags::AddCompanionFlags(const std::string& name, Flags& flags) {
  const std::string prefix = "--" + name, file = absl::StrReplaceAll(name, {{"-", " "}});
  flags.Add(prefix + "-axes", &options_.axes, "As --axes, for the " + file).ValueName("AXES");
  flags.Add(prefix + "-variable", &options_.variable, "As --variable, for the " + file)
      .ValueName("NAME");
  AddIndices(prefix + "-pages", &options_.pages, "As --pages, for the " + file, flags);
  flags.Add(prefix + "-nodata", &options_.nodata, "As --nodata, for the " + file);
}

absl::StatusOr<formats::Image> InputFlags::Read(const std::string& path) const {
  ASSIGN_OR_RETURN(formats::Image image, formats::Read(path, options_));
  PrintWarnings(image.warnings);

  std::vector<int>& channels = image.info.pass_through_channels;
  for (const int channel : pass_through_) {
    if (channel >= image.info.channels) {
      return formats::Invalid("--pass-through names channel ", channel, " but those of ", path,
                              " run from 0 to ", image.info.channels - 1);
    }
    if (std::ranges::count(channels, channel) == 0) channels.push_back(channel);
  }
  return image;
}

absl::StatusOr<formats::Image> InputFlags::ReadCompanion(const std::string& path,
                                                         const formats::Image& input,
                                                         const InputFlags& input_flags,
                                                         bool larger) const {
  InputFlags flags = *this;
  flags.options_.like = &input;
  flags.options_.may_be_larger = larger;
  flags.options_.max_gib = input_flags.options_.max_gib;
  flags.options_.max_megapixels = input_flags.options_.max_megapixels;
  return flags.Read(path);
}

std::string Describe(const formats::Image& image) {
  const formats::Layout& layout = image.metadata.layout;
  const std::string& variable = image.metadata.variable;
  return absl::StrCat(variable, variable.empty() ? "" : " ", absl::StrJoin(layout.dims, "x"), " ",
                      std::string(Name(image.info.type)), ", axes ", layout.axes,
                      layout.assumed ? " assumed" : "");
}

}  // namespace hdfilter::cli
