find_package(OpenSSL REQUIRED)
find_package(prometheus-cpp REQUIRED)
find_package(spdlog REQUIRED)
find_path(HDFILTER_ASIO_DIR asio/io_context.hpp REQUIRED)

hdfilter_generate_messages(reflection ${HDFILTER_GRPC_PROTO_DIR} grpc/reflection/v1alpha/reflection)
add_custom_target(hdfilter_generated_reflection DEPENDS ${reflection})
add_dependencies(hdfilter_generated hdfilter_generated_reflection)

add_library(
  hdfilter_server STATIC
  admission.cc call.cc credentials.cc embedded.cc executor.cc heap.cc job.cc limits.cc pace.cc
  resources.cc server.cc service.cc small_calls.cc small_methods.cc network/frames.cc
  network/http2.cc network/listener.cc network/old_grpc.cc network/page.cc network/port.cc
  network/relay.cc network/sockets.cc network/streams.cc network/tls.cc ${reflection})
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
target_link_libraries(hdfilter-server PRIVATE hdfilter_log hdfilter_server prometheus-cpp::core)

# See network/old_grpc.h. The versions between Debian's 1.51 and 1.83 have not been tried.
if(gRPC_VERSION VERSION_LESS 1.52)
  set(old_grpc 1)
else()
  set(old_grpc 0)
  target_link_libraries(hdfilter_log PRIVATE absl::log_globals absl::log_initialize
                                             absl::log_sink_registry)
endif()
set_source_files_properties(log.cc network/port.cc PROPERTIES COMPILE_DEFINITIONS
                                                              HDFILTER_OLD_GRPC=${old_grpc})
