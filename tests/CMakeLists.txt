find_package(GTest REQUIRED GLOBAL)
include(GoogleTest)
set(HDFILTER_PYTHON /usr/bin/python3 CACHE FILEPATH "The Python that has the tests' packages")

# An emulator runs the tests some fifty times slower.
set(hdfilter_test_seconds 300)
if(CMAKE_CROSSCOMPILING)
  set(hdfilter_test_seconds 3600)
endif()

# Tests compile in half the time at -O1. The code that they test is optimised as ever.
# gRPC gives some of them -pthread, and all must have the options of their precompiled header.
set(HDFILTER_TEST_OPTIONS $<$<CONFIG:Release>:-O1> -pthread CACHE INTERNAL "")

# hdfilter_test(NAME SOURCES file... LIBRARIES target...) adds a GoogleTest program to ctest.
function(hdfilter_test name)
  cmake_parse_arguments(arg "" "" "SOURCES;LIBRARIES" ${ARGN})
  add_executable(${name} ${arg_SOURCES})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests/bin)
  target_compile_options(${name} PRIVATE ${HDFILTER_TEST_OPTIONS})
  set_property(GLOBAL APPEND PROPERTY HDFILTER_TESTS ${name})
  target_link_libraries(${name} PRIVATE ${arg_LIBRARIES} GTest::gmock GTest::gtest_main)
  gtest_discover_tests(${name} NO_PRETTY_VALUES DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60
                       PROPERTIES TIMEOUT ${hdfilter_test_seconds})
endfunction()

add_subdirectory(core)
add_subdirectory(denoise)
add_subdirectory(papers)
if(HDFILTER_BUILD_SERVER)
  add_subdirectory(proto)
  add_subdirectory(server)
  add_subdirectory(fuzz)
endif()
if(HDFILTER_BUILD_CLIENT)
  add_subdirectory(client/cli)
  add_subdirectory(client/gateway)
  add_subdirectory(client/library)
  add_subdirectory(python)
endif()
