# The libraries of the core and of the Python package's library: found, or else built from source.
# FETCHCONTENT_SOURCE_DIR_<NAME> names a folder that has the sources already.

set(fetch_default NONE)
if(SKBUILD)
  set(fetch_default MISSING)
endif()
set(HDFILTER_FETCH ${fetch_default} CACHE STRING "Which libraries to download: NONE, MISSING or ALL")
set(HDFILTER_PROTOC "" CACHE FILEPATH "A protoc 3.21 for a Protobuf that is cross-compiled")
if(HDFILTER_BUILD_SERVER AND NOT HDFILTER_FETCH STREQUAL NONE)
  message(FATAL_ERROR "HDFILTER_FETCH needs -DHDFILTER_BUILD_SERVER=OFF: gRPC brings its own Abseil")
endif()

include(FetchContent)

# hdfilter_fetch(NAME URL SHA256 [OPTION=VALUE...]) builds static libraries, and installs nothing.
function(hdfilter_fetch name url sha256)
  # With no such subfolder, FetchContent only unpacks.
  FetchContent_Declare(${name} URL ${url} URL_HASH SHA256=${sha256} SOURCE_SUBDIR none)
  FetchContent_MakeAvailable(${name})
  set_property(GLOBAL APPEND PROPERTY HDFILTER_FETCHED ${name})
  if(name STREQUAL eigen)
    # It has only headers, and its own project would look for a Fortran compiler.
    add_library(Eigen3::Eigen INTERFACE IMPORTED GLOBAL)
    target_include_directories(Eigen3::Eigen INTERFACE ${eigen_SOURCE_DIR})
    return()
  endif()
  foreach(setting BUILD_SHARED_LIBS=OFF BUILD_TESTING=OFF CMAKE_POSITION_INDEPENDENT_CODE=ON
                  CMAKE_COMPILE_WARNING_AS_ERROR=OFF CMAKE_POLICY_DEFAULT_CMP0077=NEW ${ARGN})
    string(REPLACE = ";" setting ${setting})
    set(${setting})
  endforeach()
  add_subdirectory(${${name}_SOURCE_DIR} ${${name}_BINARY_DIR} EXCLUDE_FROM_ALL SYSTEM)
endfunction()

# As find_package, but it is an error to find nothing only if nothing may be fetched.
macro(hdfilter_find)
  if(HDFILTER_FETCH STREQUAL NONE)
    find_package(${ARGV} REQUIRED)
  elseif(HDFILTER_FETCH STREQUAL MISSING)
    find_package(${ARGV} QUIET)
  endif()
endmacro()

hdfilter_find(absl)
if(NOT absl_FOUND)
  hdfilter_fetch(abseil https://github.com/abseil/abseil-cpp/archive/refs/tags/20240722.0.tar.gz
                 f50e5ac311a81382da7fa75b97310e4b9006474f9560ac46f54a9967f07d4ae3 ABSL_PROPAGATE_CXX_STD=ON)
endif()

hdfilter_find(Eigen3 NO_MODULE)
if(NOT Eigen3_FOUND)
  hdfilter_fetch(eigen https://gitlab.com/libeigen/eigen/-/archive/3.4.0/eigen-3.4.0.tar.bz2
                 b4c198460eba6f28d34894e3a5710998818515104d6e74e5cc331ce31e46e626)
endif()

hdfilter_find(hwy)
if(NOT hwy_FOUND)
  set(hwy_VERSION 1.2.0)
  hdfilter_fetch(highway https://github.com/google/highway/archive/refs/tags/${hwy_VERSION}.tar.gz
                 7e0be78b8318e8bdbf6fa545d2ecb4c90f947df03f7aadc42c1967f019e63343
                 HWY_ENABLE_CONTRIB=OFF HWY_ENABLE_EXAMPLES=OFF HWY_ENABLE_INSTALL=OFF HWY_ENABLE_TESTS=OFF)
  add_library(hwy::hwy ALIAS hwy)
endif()

hdfilter_find(TBB)
if(NOT TBB_FOUND)
  hdfilter_fetch(tbb https://github.com/uxlfoundation/oneTBB/archive/refs/tags/v2022.1.0.tar.gz
                 ed067603ece0dc832d2881ba5c516625ac2522c665d95f767ef6304e34f961b5
                 TBB_DISABLE_HWLOC_AUTOMATIC_SEARCH=ON TBB_ENABLE_IPO=OFF TBB_INSTALL=OFF TBB_STRICT=OFF
                 TBB_TEST=OFF TBBMALLOC_BUILD=OFF)
endif()

if(HDFILTER_BUILD_SERVER OR HDFILTER_BUILD_PYTHON)
  # Current versions have a configuration of their own, which gRPC's needs. Debian's has none.
  if(NOT HDFILTER_FETCH STREQUAL ALL)
    find_package(Protobuf CONFIG QUIET)
  endif()
  if(NOT Protobuf_FOUND)
    hdfilter_find(Protobuf MODULE)
  endif()
  if(Protobuf_FOUND AND NOT TARGET protobuf::protoc)
    message(FATAL_ERROR "Protobuf was found, but not its compiler protoc")
  elseif(NOT Protobuf_FOUND)
    set(build_protoc ON)
    if(HDFILTER_PROTOC)
      set(build_protoc OFF)
      add_executable(protobuf::protoc IMPORTED)
      set_target_properties(protobuf::protoc PROPERTIES IMPORTED_LOCATION ${HDFILTER_PROTOC})
    endif()
    # The last version that needs no Abseil of its own choice.
    hdfilter_fetch(protobuf https://github.com/protocolbuffers/protobuf/archive/refs/tags/v21.12.tar.gz
                   22fdaf641b31655d4b2297f9981fa5203b2866f8332d3c6333f6b0107bb320de
                   protobuf_BUILD_PROTOC_BINARIES=${build_protoc} protobuf_BUILD_TESTS=OFF
                   protobuf_INSTALL=OFF protobuf_MSVC_STATIC_RUNTIME=OFF protobuf_WITH_ZLIB=OFF)
  endif()
endif()

# The kernels keep arrays of vectors, which the scalable targets do not allow. The other targets
# that are left out would only lengthen the build.
set(left_out HWY_SSSE3 HWY_SVE HWY_SVE2 HWY_SVE_256 HWY_SVE2_128 HWY_RVV)
if(hwy_VERSION VERSION_GREATER_EQUAL 1.2)
  list(APPEND left_out HWY_SSE2 HWY_AVX3_DL HWY_AVX3_ZEN4 HWY_AVX3_SPR HWY_NEON_BF16)
endif()
if(hwy_VERSION VERSION_GREATER_EQUAL 1.3)
  list(APPEND left_out HWY_AVX10_2)
endif()
list(JOIN left_out | left_out)
set(HDFILTER_HWY_DEFINITION "HWY_DISABLED_TARGETS=(${left_out})" CACHE INTERNAL "")
