# `hdfilter serve`, which is a part of the program in ../cli.
find_package(PkgConfig REQUIRED)
pkg_check_modules(microhttpd REQUIRED IMPORTED_TARGET libmicrohttpd)
pkg_check_modules(seccomp REQUIRED IMPORTED_TARGET libseccomp)
find_package(nlohmann_json REQUIRED)
find_package(prometheus-cpp REQUIRED)

file(GLOB page CONFIGURE_DEPENDS page/*.css page/*.html page/*.js page/*.svg page/*.webp)
add_custom_command(
  OUTPUT page_files.cc
  COMMAND ${CMAKE_COMMAND} "-DFILES=${page}" -DOUTPUT=page_files.cc -P
          ${CMAKE_CURRENT_SOURCE_DIR}/embed.cmake
  DEPENDS embed.cmake ${page}
  VERBATIM)

add_library(hdfilter_sandbox STATIC sandbox/channel.cc sandbox/confine.cc sandbox/nursery.cc)
target_link_libraries(hdfilter_sandbox PUBLIC hdfilter_core PRIVATE hdfilter_server PkgConfig::seccomp)

add_library(
  hdfilter_gateway OBJECT
  api_routes.cc
  call.cc
  codec.cc
  dispatch.cc
  media.cc
  metrics.cc
  openapi.cc
  page_files.cc
  page_routes.cc
  quota.cc
  report.cc
  serve_command.cc
  settings.cc
  upload.cc
  http/hosts.cc
  http/messages.cc
  http/server.cc
  view/picture.cc
  view/scene.cc
  view/shelf.cc)
target_link_libraries(
  hdfilter_gateway
  PRIVATE hdfilter_client
          hdfilter_formats
          hdfilter_log
          hdfilter_sandbox
          hdfilter_server
          absl::str_format
          nlohmann_json::nlohmann_json
          PkgConfig::microhttpd
          prometheus-cpp::core)
