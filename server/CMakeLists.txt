find_package(OpenSSL REQUIRED)
find_package(prometheus-cpp REQUIRED)
find_package(spdlog REQUIRED)
find_path(HDFILTER_ASIO_DIR asio/io_context.hpp REQUIRED)
find_program(HDFILTER_GRPC_PLUGIN grpc_cpp_plugin REQUIRED)

set(generated ${PROJECT_BINARY_DIR}/generated)
set(service ${generated}/hdfilter/v1/filter.grpc.pb.cc ${generated}/hdfilter/v1/filter.grpc.pb.h)
add_custom_command(
  OUTPUT ${service}
  COMMAND protobuf::protoc -I${PROJECT_SOURCE_DIR}/proto --grpc_out=${generated}
          --plugin=protoc-gen-grpc=${HDFILTER_GRPC_PLUGIN} hdfilter/v1/filter.proto
  DEPENDS ${PROJECT_SOURCE_DIR}/proto/hdfilter/v1/filter.proto)
add_custom_target(hdfilter_generated_service DEPENDS ${service})
add_dependencies(hdfilter_generated hdfilter_generated_service)

add_library(
  hdfilter_server STATIC
  admission.cc call.cc credentials.cc embedded.cc executor.cc heap.cc job.cc limits.cc pace.cc
  resources.cc server.cc service.cc network/first_messages.cc network/frames.cc network/listener.cc
  network/page.cc network/port.cc network/relay.cc network/sockets.cc network/tls.cc ${service})
add_dependencies(hdfilter_server hdfilter_generated)
target_include_directories(hdfilter_server SYSTEM PRIVATE ${HDFILTER_ASIO_DIR})
# Asio 1.22 does not see that clang 17 and later have coroutines.
set_source_files_properties(network/relay.cc PROPERTIES COMPILE_DEFINITIONS ASIO_HAS_CO_AWAIT=1)
target_link_libraries(hdfilter_server PUBLIC hdfilter_proto PRIVATE absl::str_format OpenSSL::SSL
                                                                    TBB::tbb)

add_library(hdfilter_log STATIC log.cc)
target_link_libraries(hdfilter_log PRIVATE hdfilter_server spdlog::spdlog)

add_executable(hdfilter-server flags.cc main.cc metrics.cc)
# It runs once, and compiles several times faster unoptimised.
set_source_files_properties(flags.cc PROPERTIES COMPILE_OPTIONS -O0)
target_link_libraries(hdfilter-server PRIVATE hdfilter_log hdfilter_server gRPC::grpc++_reflection
                                              prometheus-cpp::core)
