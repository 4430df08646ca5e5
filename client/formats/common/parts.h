// Every part of a file is understood, or carried over, or named in a warning.
//
// A reader walks all tags, chunks, markers or keys of its file and lists only those that it
// understands. Whatever else it meets goes to one of the functions here, so a part that nobody has
// heard of is noticed by default. CheckWritable then names what an output lacks.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_PARTS_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_PARTS_H_

#include <string>
#include <string_view>
#include <vector>

#include "client/formats/common/array.h"
#include "client/formats/common/file.h"

namespace hdfilter::formats {

// For a part that the reader put into Metadata::native, so that other formats lose it.
void NoteCarried(const std::string& part, Metadata& metadata);

// For a part that no output gets.
void NoteDropped(const std::string& part, Metadata& metadata);

// For what follows the samples, which may be more samples. Padding is not worth a warning.
void NoteUnread(std::string_view rest, Image& image);

// Notes the files beside `path` that are named after it and are not among the array's sidecars.
void NoteSidecars(const Path& path, Array& array);

// Such as "PNG chunk prVt" or "TIFF tags 270, 315". Repeats are left out, and a long list is cut.
std::string ListParts(const std::string& noun, const std::vector<std::string>& names);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_PARTS_H_
