hdfilter_test(sandbox_test SOURCES sandbox_test.cc LIBRARIES hdfilter_sandbox)

# These start `hdfilter serve` on loopback, and call it as curl and a browser do.
set(suites api guards views)
# Selenium and its Chromium are Debian's.
if(HDFILTER_PYTHON STREQUAL /usr/bin/python3)
  list(APPEND suites page)
endif()
foreach(suite ${suites})
  add_test(
    NAME gateway.${suite}
    COMMAND ${HDFILTER_PYTHON} -B -m pytest -q -p no:cacheprovider test_${suite}.py
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(gateway.${suite} PROPERTIES TIMEOUT 600 ENVIRONMENT
                                                   HDFILTER_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endforeach()
