add_library(fuzz_replay STATIC replay.cc)

# hdfilter_fuzzer(NAME LIBRARIES target...) builds NAME_fuzzer.cc, which defines
# LLVMFuzzerTestOneInput. `./dev fuzz` starts it from the files in corpus/NAME and the words in
# NAME.dict, if there are any. Other builds replay those files and seeded random inputs as a test.
function(hdfilter_fuzzer name)
  cmake_parse_arguments(arg "" "" "LIBRARIES" ${ARGN})
  add_executable(${name}_fuzzer ${name}_fuzzer.cc)
  set_target_properties(${name}_fuzzer PROPERTIES RUNTIME_OUTPUT_DIRECTORY
                                                  ${PROJECT_BINARY_DIR}/tests/bin)
  target_link_libraries(${name}_fuzzer PRIVATE ${arg_LIBRARIES})
  if(HDFILTER_FUZZ)
    target_link_options(${name}_fuzzer PRIVATE -fsanitize=fuzzer)
  else()
    target_link_libraries(${name}_fuzzer PRIVATE fuzz_replay)
    add_test(NAME fuzz.${name} COMMAND ${name}_fuzzer ${CMAKE_CURRENT_SOURCE_DIR}/corpus/${name})
  endif()
endfunction()

if(HDFILTER_FUZZ)
  # Tracing every comparison of the pixel loops would leave little time for anything else.
  target_compile_options(hdfilter_core PRIVATE -fno-sanitize-coverage=trace-cmp)
endif()

hdfilter_fuzzer(network LIBRARIES fake_peer)
hdfilter_fuzzer(request LIBRARIES fake_peer)
hdfilter_fuzzer(stream LIBRARIES fake_peer)
if(HDFILTER_BUILD_CLIENT)
  hdfilter_fuzzer(flo LIBRARIES hdfilter_formats)
  hdfilter_fuzzer(headers LIBRARIES hdfilter_formats)
  hdfilter_fuzzer(npy LIBRARIES hdfilter_formats)
endif()
