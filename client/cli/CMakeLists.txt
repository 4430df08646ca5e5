find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

add_executable(
  hdfilter
  command_line.cc
  compare_command.cc
  connection.cc
  console.cc
  facts.cc
  filter_command.cc
  filter_flags.cc
  flags.cc
  health_command.cc
  image_facts.cc
  info_command.cc
  input.cc
  job.cc
  load_command.cc
  main.cc
  preview.cc
  statistics.cc
  summary.cc)
# These run once, and compile several times faster unoptimised.
set_source_files_properties(command_line.cc facts.cc PROPERTIES COMPILE_OPTIONS -O0)
target_link_libraries(
  hdfilter
  PRIVATE hdfilter_client
          hdfilter_formats
          hdfilter_gateway
          hdfilter_server
          absl::str_format
          CLI11::CLI11
          nlohmann_json::nlohmann_json
          hdfilter_opencv)
