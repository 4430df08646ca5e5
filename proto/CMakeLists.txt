find_package(gRPC REQUIRED GLOBAL)
set(gRPC_VERSION ${gRPC_VERSION} PARENT_SCOPE)
set(HDFILTER_GRPC_PROTO_DIR ${PROJECT_SOURCE_DIR}/grpc_protos CACHE INTERNAL "" FORCE)
set(generated ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated})

# hdfilter_generate_messages(FILES FOLDER NAME) compiles FOLDER/NAME.proto, and sets FILES to the
# results. Only messages are generated: both ends exchange raw buffers, so that no chunk is copied.
function(hdfilter_generate_messages files folder name)
  set(stem ${PROJECT_BINARY_DIR}/generated/${name}.pb)
  add_custom_command(
    OUTPUT ${stem}.cc ${stem}.h
    COMMAND protobuf::protoc -I${folder} --cpp_out=${PROJECT_BINARY_DIR}/generated ${name}.proto
    DEPENDS ${folder}/${name}.proto)
  set(${files} ${stem}.cc ${stem}.h PARENT_SCOPE)
endfunction()

hdfilter_generate_messages(filter ${CMAKE_CURRENT_SOURCE_DIR} hdfilter/v1/filter)
hdfilter_generate_messages(health ${HDFILTER_GRPC_PROTO_DIR} grpc/health/v1/health)
add_custom_target(hdfilter_generated DEPENDS ${filter} ${health})

add_library(hdfilter_proto STATIC convert_report.cc convert_request.cc secrets.cc status.cc unary.cc
                                  wire.cc ${filter} ${health})
add_dependencies(hdfilter_proto hdfilter_generated)
set_target_properties(hdfilter_proto PROPERTIES EXPORT_NAME proto POSITION_INDEPENDENT_CODE ON)
target_include_directories(hdfilter_proto SYSTEM PUBLIC $<BUILD_INTERFACE:${generated}>)
target_link_libraries(hdfilter_proto PUBLIC hdfilter_core absl::strings gRPC::grpc++)
