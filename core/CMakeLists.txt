file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cc)
add_library(hdfilter_core STATIC ${sources})
add_library(hdfilter::core ALIAS hdfilter_core)
set_target_properties(hdfilter_core PROPERTIES EXPORT_NAME core POSITION_INDEPENDENT_CODE ON)
target_compile_features(hdfilter_core PUBLIC cxx_std_20)
if(NOT MSVC)
  target_compile_options(hdfilter_core PRIVATE $<$<CONFIG:Release>:-O3> -fno-math-errno
                                               -fno-trapping-math)
endif()
target_compile_definitions(hdfilter_core PRIVATE HDFILTER_VERSION="${PROJECT_VERSION}")
target_compile_definitions(hdfilter_core PRIVATE ${HDFILTER_HWY_DEFINITION})
target_include_directories(hdfilter_core PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                                $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(
  hdfilter_core
  PUBLIC absl::status absl::statusor
  PRIVATE absl::strings absl::str_format TBB::tbb hwy::hwy $<BUILD_INTERFACE:Eigen3::Eigen>)
