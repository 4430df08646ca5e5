add_library(hdfilter_client STATIC library/channel.cc library/client.cc library/exchange.cc
                                   library/json.cc)
add_library(hdfilter::client ALIAS hdfilter_client)
set_target_properties(hdfilter_client PROPERTIES EXPORT_NAME client POSITION_INDEPENDENT_CODE ON)
target_include_directories(hdfilter_client PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                                  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(hdfilter_client PUBLIC hdfilter_core PRIVATE hdfilter_proto)

# Debian's per-module OpenCV packages have no CMake configuration. The headers must be those that
# came with the libraries.
find_library(HDFILTER_OPENCV_CORE opencv_core REQUIRED)
cmake_path(GET HDFILTER_OPENCV_CORE PARENT_PATH opencv_folder)
find_library(HDFILTER_OPENCV_IMGPROC opencv_imgproc HINTS ${opencv_folder} NO_DEFAULT_PATH REQUIRED)
file(REAL_PATH ${opencv_folder} opencv_folder)
find_path(HDFILTER_OPENCV_INCLUDE_DIR opencv2/core.hpp PATH_SUFFIXES opencv5 opencv4 NO_DEFAULT_PATH
          HINTS ${opencv_folder}/../include ${opencv_folder}/../../include REQUIRED)
add_library(hdfilter_opencv INTERFACE)
target_include_directories(hdfilter_opencv SYSTEM INTERFACE ${HDFILTER_OPENCV_INCLUDE_DIR})
target_link_libraries(hdfilter_opencv INTERFACE ${HDFILTER_OPENCV_CORE} ${HDFILTER_OPENCV_IMGPROC})

add_subdirectory(formats)
add_subdirectory(gateway)
add_subdirectory(cli)
