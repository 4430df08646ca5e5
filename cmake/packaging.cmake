# `cmake --install`, find_package(hdfilter), and three Debian packages: server, cli and dev.

include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/hdfilter)

if(HDFILTER_BUILD_SERVER)
  install(TARGETS hdfilter-server COMPONENT server)
endif()
install(TARGETS hdfilter_core EXPORT hdfilter-core COMPONENT dev)
install(EXPORT hdfilter-core NAMESPACE hdfilter:: DESTINATION ${package_dir} COMPONENT dev)
install(DIRECTORY core/include/ TYPE INCLUDE COMPONENT dev)
install(FILES proto/hdfilter/v1/filter.proto DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/hdfilter/v1
        COMPONENT dev)
if(HDFILTER_BUILD_CLIENT)
  install(TARGETS hdfilter COMPONENT cli)
  install(TARGETS hdfilter_client hdfilter_proto EXPORT hdfilter-client COMPONENT dev)
  install(EXPORT hdfilter-client NAMESPACE hdfilter:: DESTINATION ${package_dir} COMPONENT dev)
  install(DIRECTORY client/include/ TYPE INCLUDE COMPONENT dev)
endif()
# The interface only ever gains, so every later version serves a project that asks for this one.
write_basic_package_version_file(hdfilter-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES cmake/hdfilter-config.cmake ${PROJECT_BINARY_DIR}/hdfilter-config-version.cmake
        DESTINATION ${package_dir} COMPONENT dev)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The hdfilter project")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION graphics)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_SERVER_DESCRIPTION "The gRPC server.")
set(CPACK_DEBIAN_CLI_PACKAGE_NAME hdfilter)
set(CPACK_DEBIAN_CLI_DESCRIPTION "The command-line program, which needs no server.")
set(CPACK_DEBIAN_DEV_DESCRIPTION "Headers and static libraries of the core and the client.")
set(CPACK_DEBIAN_DEV_PACKAGE_SECTION libdevel)
set(CPACK_DEBIAN_DEV_PACKAGE_DEPENDS
    "libabsl-dev, libgrpc++-dev, libhwy-dev, libprotobuf-dev, libtbb-dev, protobuf-compiler-grpc")
include(CPack)
