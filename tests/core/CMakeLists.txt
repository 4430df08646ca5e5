find_package(hwy REQUIRED)

add_library(core_test_support STATIC brute_force.cc support.cc)
target_compile_definitions(core_test_support INTERFACE ${HDFILTER_HWY_DEFINITION})
target_link_libraries(core_test_support PUBLIC hdfilter::core hwy::hwy TBB::tbb)

hdfilter_test(core_test SOURCES auto_test.cc cases_test.cc exact_test.cc exp2_test.cc filter_test.cc
                                fill_test.cc hostile_test.cc routes_test.cc LIBRARIES core_test_support)
if(HDFILTER_BUILD_CLIENT)
  hdfilter_test(real_data_test SOURCES real_data_test.cc LIBRARIES core_test_support hdfilter_formats)
endif()
add_test(
  NAME core_layers
  COMMAND ${HDFILTER_PYTHON} -B -m pytest -q -p no:cacheprovider test_layers.py
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
