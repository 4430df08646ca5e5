# Precompiled headers. Most files spend longer on the standard library, Abseil and gRPC than on
# themselves. Only other projects' headers are listed, so no edit of ours makes them stale.
# `./dev lint` parses each file without them, and so finds a missing #include.

set(common_headers
    <algorithm> <array> <atomic> <chrono> <cmath> <cstring> <functional> <map> <memory> <mutex>
    <numeric> <optional> <span> <string> <variant> <vector>
    <absl/status/statusor.h> <absl/strings/str_cat.h> <absl/strings/str_format.h>
    <absl/strings/str_join.h>)
set(text_headers <filesystem> <fstream> <set> <thread> <absl/strings/str_replace.h>
                 <absl/strings/str_split.h>)

# hdfilter_precompile(OWNER HEADERS header... USERS target...) compiles the headers once, with the
# options of OWNER, which its users must share. Targets that are not being built are passed over.
function(hdfilter_precompile owner)
  cmake_parse_arguments(arg "" "" "HEADERS;USERS" ${ARGN})
  if(NOT TARGET ${owner})
    return()
  endif()
  target_precompile_headers(${owner} PRIVATE ${common_headers} ${arg_HEADERS})
  get_target_property(position_independent ${owner} POSITION_INDEPENDENT_CODE)
  foreach(target ${owner} ${arg_USERS})
    if(NOT TARGET ${target})
      continue()
    elseif(NOT target STREQUAL owner)
      target_precompile_headers(${target} REUSE_FROM ${owner})
      if(position_independent)
        target_compile_options(${target} PRIVATE ${CMAKE_CXX_COMPILE_OPTIONS_PIC})
      endif()
    endif()
    # ccache needs it to see which precompiled header a file has used.
    target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fpch-preprocess>)
    hdfilter_skip_files_with_own_options(${target})
  endforeach()
endfunction()

function(hdfilter_skip_files_with_own_options target)
  get_target_property(sources ${target} SOURCES)
  get_target_property(folder ${target} SOURCE_DIR)
  foreach(source ${sources})
    cmake_path(ABSOLUTE_PATH source BASE_DIRECTORY ${folder})
    get_property(options SOURCE ${source} TARGET_DIRECTORY ${target} PROPERTY COMPILE_OPTIONS)
    if(options)
      set_property(SOURCE ${source} TARGET_DIRECTORY ${target} PROPERTY SKIP_PRECOMPILE_HEADERS ON)
    endif()
  endforeach()
endfunction()

# An owner with no code, so that its users wait for nothing but the headers.
function(hdfilter_add_header_owner name)
  file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/empty.cc CONTENT "")
  add_library(${name} OBJECT EXCLUDE_FROM_ALL ${PROJECT_BINARY_DIR}/empty.cc)
  target_link_libraries(${name} PRIVATE absl::statusor ${ARGN})
endfunction()

hdfilter_precompile(hdfilter_core HEADERS <numbers> <Eigen/Core>)
hdfilter_precompile(hdfilter_formats HEADERS ${text_headers} <any>)
if(HDFILTER_BUILD_SERVER)
  hdfilter_add_header_owner(hdfilter_rpc_headers gRPC::grpc++)
  set_target_properties(hdfilter_rpc_headers PROPERTIES POSITION_INDEPENDENT_CODE ON)
  hdfilter_precompile(
    hdfilter_rpc_headers
    HEADERS ${text_headers} <condition_variable> <grpcpp/grpcpp.h>
            <google/protobuf/generated_message_reflection.h> <google/protobuf/message.h>
    USERS hdfilter_proto hdfilter_server hdfilter_log hdfilter-server hdfilter_client
          hdfilter_gateway hdfilter_sandbox hdfilter)
endif()
if(HDFILTER_BUILD_TESTS)
  hdfilter_add_header_owner(hdfilter_test_headers GTest::gmock)
  target_compile_options(hdfilter_test_headers PRIVATE ${HDFILTER_TEST_OPTIONS})
  get_property(tests GLOBAL PROPERTY HDFILTER_TESTS)
  hdfilter_precompile(hdfilter_test_headers HEADERS <random> <thread> <gmock/gmock.h> USERS ${tests})
endif()
