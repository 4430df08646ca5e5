add_library(hdfilter_client STATIC library/channel.cc library/client.cc library/exchange.cc
                                   library/json.cc)
add_library(hdfilter::client ALIAS hdfilter_client)
set_target_properties(hdfilter_client PROPERTIES EXPORT_NAME client POSITION_INDEPENDENT_CODE ON)
target_include_directories(hdfilter_client PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                                                  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(hdfilter_client PUBLIC hdfilter_core PRIVATE hdfilter_proto)

add_subdirectory(formats)
add_subdirectory(gateway)
add_subdirectory(cli)
