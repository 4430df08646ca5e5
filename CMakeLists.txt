cmake_minimum_required(VERSION 3.25)
project(
  hdfilter
  VERSION 0.1.0
  DESCRIPTION "Edge-preserving filters for images, cubes and volumes, with a measured error"
  LANGUAGES C CXX)

include(CMakeDependentOption)
option(HDFILTER_BUILD_SERVER "Build the server, which needs gRPC" ON)
cmake_dependent_option(HDFILTER_BUILD_CLIENT "Build the client library and the CLI" ON
                       HDFILTER_BUILD_SERVER OFF)
option(HDFILTER_BUILD_PYTHON "Build the Python package's library" ${HDFILTER_BUILD_CLIENT})
option(HDFILTER_BUILD_TESTS "Build the tests and benchmarks" ${PROJECT_IS_TOP_LEVEL})

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
# Only the core gains from -O3, and asks for it. The rest builds faster without.
string(REPLACE -O3 -O2 CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

include(GNUInstallDirs)
include(cmake/dependencies.cmake)

if(MSVC)
  add_compile_options(/bigobj /permissive- /utf-8 /Zc:__cplusplus)
else()
  add_compile_options(-Wall -Wextra -Wno-sign-compare)
endif()
if(WIN32)
  add_compile_definitions(NOMINMAX WIN32_LEAN_AND_MEAN)
endif()
# Private headers are included by their path from here.
include_directories(${PROJECT_SOURCE_DIR})

add_subdirectory(core)
if(HDFILTER_BUILD_SERVER)
  add_subdirectory(proto)
  add_subdirectory(server)
endif()
if(HDFILTER_BUILD_CLIENT)
  add_subdirectory(client)
endif()
if(HDFILTER_BUILD_PYTHON)
  add_subdirectory(client/python/native)
endif()
if(PROJECT_IS_TOP_LEVEL AND NOT SKBUILD AND HDFILTER_FETCH STREQUAL NONE)
  include(cmake/packaging.cmake)
endif()
if(HDFILTER_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
  if(HDFILTER_BUILD_CLIENT)
    add_subdirectory(bench)
  endif()
endif()
include(cmake/precompiled.cmake)
