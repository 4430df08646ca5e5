hdfilter_test(papers_test SOURCES landmark_methods_test.cc monte_carlo_test.cc LIBRARIES core_test_support)

if(HDFILTER_BUILD_CLIENT)
  add_test(
    NAME recipes
    COMMAND ${HDFILTER_PYTHON} -B -m pytest -q -p no:cacheprovider test_recipes.py
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(recipes PROPERTIES TIMEOUT 300 ENVIRONMENT
                                          HDFILTER_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endif()
