#include "client/formats/catalogues/cf_values.h"

#include <algorithm>
#include <cmath>

#include "absl/strings/ascii.h"

namespace hdfilter::formats {
namespace {

constexpr const char* kMarkers[] = {"_FillValue", "missing_value", "Data_Ignore_Value", "nodata"};
constexpr const char* kLimits[] = {"valid_range", "valid_min", "valid_max"};

double Span(StoredType type) { return std::exp2(8.0 * static_cast<double>(type.size)); }

// A number that an attribute gives in the type `from`, as the same bits mean in `to`.
double Wrap(double value, StoredType from, StoredType to) {
  if (from.kind == to.kind || !Holds(from, value) || Holds(to, value)) return value;
  return value + (to.kind == 'u' ? Span(to) : -Span(to));
}

std::pair<double, double> StatedRange(const Subject& subject) {
  const std::vector<double> both = subject.Own("valid_range").AsNumbers(),
                            low = subject.Own("valid_min").AsNumbers(),
                            high = subject.Own("valid_max").AsNumbers();
  if (both.size() == 2) return {both[0], both[1]};
  return {low.empty() ? -HUGE_VAL : low[0], high.empty() ? HUGE_VAL : high[0]};
}

int64_t CountValid(const Coding& coding, const Array& array) {
  const DataType type = *Container(coding.type);
  int64_t valid = 0;
  for (int64_t i = 0, count = Product(array.image.metadata.layout.dims); i < count; ++i)
    valid += !coding.IsMissing(SampleAt(array.image.samples.get(), type, i));
  return valid;
}

// CF wants the range of packed integers in their own units, but some files, such as NCEP's, give
// it as floats in true units.
void HeedTrueUnits(const Subject& subject, const Array& array, Coding& coding) {
  // As stored units, such a range leaves less than this share of the samples valid.
  constexpr double kFew = 0.05;
  const double scale = subject.Number("scale_factor").value_or(1),
               offset = subject.Number("add_offset").value_or(0);
  if (coding.type.kind == 'f' || coding.type.size == 8 || !std::isnormal(scale) ||
      std::ranges::none_of(kLimits, [&](const char* name) { return subject.Own(name).floating; }))
    return;
  Coding other = coding;
  const double one = (coding.low - offset) / scale, two = (coding.high - offset) / scale;
  other.low = std::round(std::min(one, two));
  other.high = std::round(std::max(one, two));
  const bool packed = scale != 1 || offset != 0;
  if (packed && (coding.low != std::round(coding.low) || coding.high != std::round(coding.high) ||
                 static_cast<double>(CountValid(coding, array)) <
                     kFew * static_cast<double>(CountValid(other, array))))
    coding = std::move(other);
}

}  // namespace

std::optional<double> DefaultFill(StoredType type) {
  if (type.kind == 'f') return 9.9692099683868690e36;
  if (type.size == 1) return std::nullopt;
  return type.kind == 'u' ? Span(type) - 1 : 1 - Span(type) / 2;
}

StoredType MarkedType(const Subject& subject) {
  StoredType type = *subject.array().type;
  const std::string mark = absl::AsciiStrToLower(subject.Find("_Unsigned").text);
  const auto [low, high] = StatedRange(subject);
  // Before there was a mark, NetCDF's bytes were unsigned if their valid range said so.
  const bool by_range = type.size == 1 && mark.empty() && (low >= 0 || std::isinf(low)) &&
                        high > INT8_MAX && high <= UINT8_MAX &&
                        !subject.Own("valid_range").floating && !subject.Own("valid_max").floating;
  if (type.kind != 'f' && (mark == "true" || by_range)) type.kind = 'u';
  if (type.kind != 'f' && mark == "false") type.kind = 'i';
  return type;
}

Coding CodingOf(const Subject& subject, const Array& array) {
  constexpr size_t kMaxMarkers = 64;
  const StoredType own = *subject.array().type;
  Coding coding{.type = MarkedType(subject)};
  for (const char* name : kMarkers) {
    for (const double value : subject.Find(name).AsNumbers()) {
      if (coding.markers.size() < kMaxMarkers)
        coding.markers.push_back(Wrap(value, own, coding.type));
    }
  }
  const bool has_own_fill = subject.attributes().contains("_FillValue");
  if (own.kind == 'f' || (subject.array().prefilled && !has_own_fill && coding.type == own))
    coding.unwritten = DefaultFill(own);
  const auto [stated_low, stated_high] = StatedRange(subject);
  const double low = Wrap(stated_low, own, coding.type), high = Wrap(stated_high, own, coding.type);
  if (low <= high) {
    coding.low = low;
    coding.high = high;
    HeedTrueUnits(subject, array, coding);
  }
  return coding;
}

Replacement PlanReplacement(const Output& output, const CatalogueNative& native) {
  const TensorInfo& info = output.tensor.info;
  const Coding& coding = native.coding;
  const bool retyped = info.type != coding.value_type ||
                       (!output.options.keep_packing && Stored(info.type) != coding.type);
  Replacement plan{.retyped = retyped,
                   .file_type = retyped ? Stored(info.type) : native.file_type,
                   .sample_type = retyped ? Stored(info.type) : coding.type};
  const auto has = [&](const char* name) { return native.attributes.contains(name); };
  const auto stated = [&](const char* name) {
    std::vector<double> numbers =
        has(name) ? native.attributes.at(name).AsNumbers() : std::vector<double>();
    for (double& value : numbers) value = Wrap(value, native.file_type, coding.type);
    std::erase_if(numbers, [&](double value) {
      return !Holds(coding.type, value) || !Holds(plan.sample_type, value);
    });
    return numbers;
  };
  if (retyped) {
    if (has("_Unsigned")) plan.attributes["_Unsigned"] = {};
    for (const char* name : {"_FillValue", "missing_value"}) {
      if (has(name)) plan.attributes[name] = stated(name);
    }
    if (has("_FillValue")) plan.attributes["_FillValue"].resize(!stated("_FillValue").empty());
    // A limit that the new type lacks is passed by no sample, or else by all.
    const bool whole = plan.sample_type.kind != 'f';
    const double low = whole ? std::ceil(coding.low) : coding.low,
                 high = whole ? std::floor(coding.high) : coding.high;
    const auto usable = [&](double x) { return std::isfinite(x) && Holds(plan.sample_type, x); };
    for (const char* name : kLimits) {
      if (has(name)) plan.attributes[name] = {};
    }
    if (has("valid_range") && usable(low) && usable(high)) {
      plan.attributes["valid_range"] = {low, high};
    } else {
      if (usable(low)) plan.attributes["valid_min"] = {low};
      if (usable(high)) plan.attributes["valid_max"] = {high};
    }
  }
  // The file must call the result's nodata missing, if it does not yet.
  const double nodata = info.nodata.value_or(NAN);
  const bool known = std::ranges::count(coding.markers, nodata) > 0 || nodata < coding.low ||
                     nodata > coding.high || (!retyped && nodata == coding.unwritten);
  if (std::isfinite(nodata) && !known && Holds(plan.sample_type, nodata))
    plan.attributes["_FillValue"] = {Wrap(nodata, plan.sample_type, plan.file_type)};
  return plan;
}

}  // namespace hdfilter::formats
