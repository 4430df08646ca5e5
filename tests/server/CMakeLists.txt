add_library(fake_peer STATIC fake_peer.cc)
target_link_libraries(fake_peer PUBLIC hdfilter_server)
hdfilter_test(server_test SOURCES call_test.cc network_test.cc scheduling_test.cc
              LIBRARIES fake_peer)
hdfilter_test(estimate_test SOURCES estimate_test.cc LIBRARIES hdfilter_proto TBB::tbb)
target_link_options(estimate_test PRIVATE LINKER:--wrap=malloc,--wrap=calloc,--wrap=free)

# The Python tests talk to the real binary as any client would, through stock gRPC.
set(stubs ${CMAKE_CURRENT_BINARY_DIR}/stubs)
file(MAKE_DIRECTORY ${stubs})
add_custom_command(
  OUTPUT ${stubs}/filter_pb2.py
  COMMAND protobuf::protoc --python_out=${stubs} -I${PROJECT_SOURCE_DIR}/proto/hdfilter/v1
          -I${HDFILTER_GRPC_PROTO_DIR}/grpc/health/v1
          -I${HDFILTER_GRPC_PROTO_DIR}/grpc/reflection/v1alpha filter.proto health.proto reflection.proto
  DEPENDS ${PROJECT_SOURCE_DIR}/proto/hdfilter/v1/filter.proto)
add_custom_target(server_test_stubs ALL DEPENDS ${stubs}/filter_pb2.py)

file(GLOB suites CONFIGURE_DEPENDS test_*.py)
if(NOT HDFILTER_BUILD_CLIENT)
  list(FILTER suites EXCLUDE REGEX "test_(access|commands|install).py")
endif()
foreach(suite ${suites})
  cmake_path(GET suite STEM name)
  add_test(NAME server.${name} COMMAND ${HDFILTER_PYTHON} -m pytest -q -p no:cacheprovider ${suite})
  set_tests_properties(
    server.${name} PROPERTIES TIMEOUT 600 ENVIRONMENT
                              "PYTHONPATH=${stubs};HDFILTER_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
endforeach()

add_test(NAME server.soak COMMAND ${HDFILTER_PYTHON} -B ${PROJECT_SOURCE_DIR}/tests/soak/soak.py short)
set_tests_properties(
  server.soak
  PROPERTIES TIMEOUT 600 ENVIRONMENT
  "PYTHONPATH=${stubs}:${CMAKE_CURRENT_SOURCE_DIR};HDFILTER_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
