// The entries of an ENVI header. GDAL interprets them, but reads only one spelling of a header and
// rewrites what it keeps, so the text is handled here.

#ifndef HDFILTER_CLIENT_FORMATS_ENVI_HEADER_H_
#define HDFILTER_CLIENT_FORMATS_ENVI_HEADER_H_

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace hdfilter::formats {

class EnviHeader {
 public:
  struct Entry {
    // In lower case with single spaces. The other functions take this form.
    std::string key;
    std::string spelling;
    std::string value;
  };

  static bool Recognize(std::string_view bytes);
  static absl::StatusOr<EnviHeader> Parse(std::string_view bytes);

  const std::vector<Entry>& entries() const { return entries_; }

  // In UTF-8 on one line, without braces or quotes. Empty if the key is absent.
  std::string Text(const std::string& key) const;
  std::vector<std::string> List(const std::string& key) const;
  // Unset if the key is absent. Fails if its value is not a number.
  absl::StatusOr<std::optional<double>> Number(const std::string& key) const;

  void Set(const std::string& spelling, const std::string& value);
  void SetList(const std::string& key, const std::vector<std::string>& values);

  std::string ToString() const;

 private:
  std::vector<Entry> entries_;
};

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_ENVI_HEADER_H_
