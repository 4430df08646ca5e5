# These use the server tests' harness, and so its stubs.
set(python_path ${PROJECT_SOURCE_DIR}/client/python/src ${PROJECT_SOURCE_DIR}/tests/server
                ${PROJECT_BINARY_DIR}/tests/server/stubs)
list(JOIN python_path ":" python_path)

# Python cannot load a library that was built with a sanitizer.
set(core off)
if(HDFILTER_BUILD_PYTHON AND NOT CMAKE_BUILD_TYPE STREQUAL Sanitized)
  set(core $<TARGET_FILE:hdfilter_python>)
endif()
set(environment PYTHONPATH=${python_path} HDFILTER_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}
                HDFILTER_CORE=${core})

file(GLOB suites CONFIGURE_DEPENDS test_*.py)
foreach(suite ${suites})
  cmake_path(GET suite STEM name)
  add_test(NAME python.${name} COMMAND ${HDFILTER_PYTHON} -m pytest -q -p no:cacheprovider ${suite})
  set_tests_properties(python.${name} PROPERTIES TIMEOUT 600 ENVIRONMENT "${environment}")
endforeach()
