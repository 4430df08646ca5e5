#include "client/formats/catalogues/catalogue.h"

#include <algorithm>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_split.h"
#include "client/formats/catalogues/cf_grid.h"
#include "client/formats/catalogues/cf_values.h"
#include "client/formats/catalogues/minc.h"
#include "client/formats/catalogues/products.h"
#include "client/formats/common/text.h"
#include "client/formats/common/variables.h"

namespace hdfilter::formats {
namespace {

absl::StatusOr<const NamedArray*> ChooseArray(const Catalogue& catalogue,
                                              const ReadOptions& options) {
  std::set<std::string> serving;
  for (const NamedArray& array : catalogue.arrays()) {
    if (array.dims.size() < 2) continue;
    Attributes attributes = catalogue.AttributesOf(array.name);
    for (const char* list : {"coordinates", "ancillary_variables"}) {
      for (const std::string& name : NamesIn(attributes[list])) serving.insert(LastName(name));
    }
    // Some arrays list themselves among their coordinates.
    if (attributes.contains("coordinates") &&
        std::ranges::count(NamesIn(attributes["coordinates"]), LastName(array.name)) > 0)
      serving.erase(LastName(array.name));
  }
  std::vector<Variable> candidates;
  for (const NamedArray& array : catalogue.arrays()) {
    if (!array.type || array.coordinate || array.dims.empty() || Count(array.dims) == 0) continue;
    candidates.push_back({array.name, ToString(array.dims), Count(array.dims),
                          array.boolean || serving.contains(LastName(array.name))});
  }
  ASSIGN_OR_RETURN(const std::string name, ChooseVariable(candidates, options));
  return &*std::ranges::find(catalogue.arrays(), name, &NamedArray::name);
}

void NameAxes(const Subject& subject, Layout& layout) {
  bool assumed = false;
  std::string axes = CfAxes(subject, assumed);
  if (const std::string stated = absl::AsciiStrToLower(subject.Find("axes").text);
      stated.size() == axes.size() && stated.find_first_not_of("tzyxc") == std::string::npos) {
    axes = stated;
    assumed = false;
  } else if (const std::string known = AxesOfProduct(subject); !known.empty()) {
    axes = known;
  }
  // Beside a latitude, a height is an altitude.
  if (std::ranges::count(axes, 'y') == 2) axes[axes.find('y')] = 'z';
  if (std::ranges::count(axes, 'y') != 1 || std::ranges::count(axes, 'x') != 1) return;
  for (size_t i = 0; i < axes.size(); ++i) {
    // A single step is no volume, and does not stand in the way of another.
    if (layout.dims[i] == 1 && axes[i] != 'y' && axes[i] != 'x') axes[i] = 'c';
    // Channels never mix what an unknown axis keeps apart.
    if (axes[i] != 'c' && (axes[i] == '?' || axes.find(axes[i]) != i)) {
      assumed = true;
      axes[i] = 'c';
    }
  }
  layout.assumed = assumed;
  layout.declared_axes = axes;
}

// Whether `other` looks like `array` at a lower resolution: it is smaller, and its path differs in
// one part, which is the same but for numbers, or names a level, or is a group.
bool IsCoarserLevel(const NamedArray& other, const NamedArray& array) {
  if (other.type != array.type || other.dims.size() != array.dims.size() || array.dims.size() < 2)
    return false;
  int smaller = 0;
  for (size_t i = 0; i < array.dims.size(); ++i) {
    if (other.dims[i] > array.dims[i]) return false;
    smaller += other.dims[i] < array.dims[i];
  }
  if (smaller == 0 || Count(other.dims) > 0.75 * Count(array.dims)) return false;
  const std::string path = absl::AsciiStrToLower(other.name);
  const auto mentions = [&](const char* word) { return absl::StrContains(path, word); };
  const bool named = std::ranges::any_of(
      std::array{"level", "pyramid", "resolution", "scale", "overview", "thumbnail", "sampled"},
      mentions);
  const std::vector<std::string> own = absl::StrSplit(array.name, '/'),
                                 parts = absl::StrSplit(other.name, '/');
  if (own.size() != parts.size()) return named;
  const auto [one, two] = std::ranges::mismatch(own, parts);
  if (one == own.end() || !std::equal(one + 1, own.end(), two + 1)) return false;
  const auto letters = [](std::string text) {
    std::erase_if(text, absl::ascii_isdigit);
    return text;
  };
  return named || one + 1 != own.end() || letters(*two) == letters(*one) ||
         (smaller > 1 && two->starts_with(*one));
}

void NoteRestOfFile(const Subject& subject, Image& image) {
  const Catalogue& catalogue = subject.catalogue();
  Metadata& metadata = image.metadata;
  if (catalogue.arrays().size() > 1) NoteCarried("other variables", metadata);
  const auto says_more = [](const auto& attribute) {
    return !attribute.first.starts_with('_') && !attribute.first.starts_with("DIMENSION_") &&
           attribute.first != "axes";
  };
  if (std::ranges::any_of(subject.attributes(), says_more) ||
      std::ranges::any_of(catalogue.AttributesOf(""), says_more))
    NoteCarried("attributes", metadata);
  for (const NamedArray& other : catalogue.arrays()) {
    if (IsCoarserLevel(other, subject.array())) metadata.coarser_levels.push_back(other.name);
  }
  if (subject.attributes().contains("flag_meanings"))
    image.warnings.push_back(metadata.variable +
                             " holds flags, which have no meaning once they are filtered");
}

}  // namespace

std::vector<double> Attribute::AsNumbers() const {
  return numbers.empty() ? ParseNumbers(text) : numbers;
}

absl::StatusOr<Array> ReadFromCatalogue(const Source& source, const Catalogue& catalogue,
                                        const ReadOptions& options) {
  const NamedArray *minc = FindMincImage(catalogue), *chosen = minc;
  if (minc == nullptr || !options.variable.empty()) {
    ASSIGN_OR_RETURN(chosen, ChooseArray(catalogue, options));
  }
  const Subject subject(catalogue, *chosen);
  if (chosen == minc) return ReadMinc(subject, options);
  ASSIGN_OR_RETURN(Array array, catalogue.Read(*chosen, options));
  CatalogueNative native{source, *chosen->type, subject.attributes(), CodingOf(subject, array)};
  AddCodingOfProduct(subject, native.coding);
  RETURN_IF_ERROR(ToValues(options, native.coding, array));
  array.image.metadata.variable = chosen->name;
  array.image.metadata.native = std::move(native);
  NameAxes(subject, array.layout());
  ReadBands(subject, array);
  ReadGrid(subject, array);
  NoteRestOfFile(subject, array.image);
  return array;
}

}  // namespace hdfilter::formats
