# These run the program as its users do. Other libraries make the samples and read the results.
foreach(suite commands denoise failures filling formats real_data)
  set(path test_${suite}.py)
  if(suite STREQUAL formats)
    set(path formats)
  endif()
  add_test(
    NAME cli.${suite}
    COMMAND ${HDFILTER_PYTHON} -B -m pytest -q -p no:cacheprovider ${path}
    WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(cli.${suite} PROPERTIES TIMEOUT 600 ENVIRONMENT
                                               HDFILTER_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endforeach()
