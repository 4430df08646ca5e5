// Numbers and characters as people's text files spell them.

#ifndef HDFILTER_CLIENT_FORMATS_TEXT_H_
#define HDFILTER_CLIENT_FORMATS_TEXT_H_

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace hdfilter::formats {

std::optional<double> ParseNumber(const std::string& text);

// The numbers in a list that is divided by commas, spaces or brackets. Empty if anything else is
// there.
std::vector<double> ParseNumbers(const std::string& text);

// The shortest text that reads back as `value`.
std::string FormatNumber(double value);

// Turns UTF-16 into UTF-8, drops a byte-order mark and ends lines with \n. A legacy code page
// cannot be told from another, so its bytes stay as they are.
std::string NormalizeText(std::string_view bytes);

// Leaves UTF-8 as it is, and takes anything else for Windows-1252 or Latin-1.
std::string GuessUtf8(const std::string& bytes);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_TEXT_H_
