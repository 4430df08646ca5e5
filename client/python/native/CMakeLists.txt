# The core as a shared library with a C interface, which the Python package loads with ctypes. It
# uses nothing of Python's, so one build serves every version of it.

# Lite messages register nothing in protobuf's global pool, where they would clash with the stubs
# that an application generates from the same file.
set(schema ${PROJECT_SOURCE_DIR}/proto)
set(generated ${CMAKE_CURRENT_BINARY_DIR}/hdfilter/v1/filter.pb)
add_custom_command(
  OUTPUT ${generated}.cc ${generated}.h
  COMMAND protobuf::protoc -I${schema} --cpp_out=lite:${CMAKE_CURRENT_BINARY_DIR}
          hdfilter/v1/filter.proto
  DEPENDS ${schema}/hdfilter/v1/filter.proto)
add_custom_target(hdfilter_lite_generated DEPENDS ${generated}.h)

# What this shares with the server. The linter sees these files there.
add_library(hdfilter_lite OBJECT ${generated}.cc ${schema}/convert_report.cc
                                 ${schema}/convert_request.cc ${PROJECT_SOURCE_DIR}/server/resources.cc)
add_dependencies(hdfilter_lite hdfilter_lite_generated)
set_target_properties(hdfilter_lite PROPERTIES POSITION_INDEPENDENT_CODE ON EXPORT_COMPILE_COMMANDS OFF)
target_include_directories(hdfilter_lite SYSTEM PUBLIC ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(hdfilter_lite PUBLIC hdfilter_core absl::strings protobuf::libprotobuf-lite
                                           TBB::tbb)

add_library(hdfilter_python MODULE module.cc)
set_target_properties(
  hdfilter_python PROPERTIES OUTPUT_NAME hdfilter PREFIX lib LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/python
                             INSTALL_RPATH_USE_LINK_PATH ON)
target_compile_definitions(hdfilter_python PRIVATE ${HDFILTER_HWY_DEFINITION})
target_link_libraries(hdfilter_python PRIVATE hdfilter_lite hwy::hwy)
target_link_options(hdfilter_python PRIVATE
                    $<$<PLATFORM_ID:Linux>:LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/exports.map>
                    $<$<PLATFORM_ID:Darwin>:LINKER:-exported_symbols_list,${CMAKE_CURRENT_SOURCE_DIR}/exports.txt>)

if(TARGET hdfilter_generated)
  add_dependencies(hdfilter_generated hdfilter_lite_generated)
endif()
if(SKBUILD)
  install(TARGETS hdfilter_python DESTINATION hdfilter)
  # The terms of the libraries that were fetched, and so are inside it.
  get_property(fetched GLOBAL PROPERTY HDFILTER_FETCHED)
  foreach(name ${fetched})
    FetchContent_GetProperties(${name} SOURCE_DIR folder)
    file(GLOB terms ${folder}/COPYING* ${folder}/LICENSE*)
    install(FILES ${terms} DESTINATION ${SKBUILD_METADATA_DIR}/licenses/${name})
  endforeach()
endif()
