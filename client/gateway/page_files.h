// The files of page/, which embed.cmake builds into the program.

#ifndef HDFILTER_CLIENT_GATEWAY_PAGE_FILES_H_
#define HDFILTER_CLIENT_GATEWAY_PAGE_FILES_H_

#include <span>
#include <string_view>

namespace hdfilter::gateway {

struct PageFile {
  std::string_view name, bytes;
};

std::span<const PageFile> PageFiles();

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_PAGE_FILES_H_
