# find_package(hdfilter) gives hdfilter::core and, if it was built, hdfilter::client.
# With COMPONENTS core, gRPC is not needed.

include(CMakeFindDependencyMacro)
find_dependency(absl)
find_dependency(TBB)
find_dependency(hwy)
include(${CMAKE_CURRENT_LIST_DIR}/hdfilter-core.cmake)

if(EXISTS ${CMAKE_CURRENT_LIST_DIR}/hdfilter-client.cmake
   AND (NOT hdfilter_FIND_COMPONENTS OR "client" IN_LIST hdfilter_FIND_COMPONENTS))
  find_package(Protobuf CONFIG QUIET)
  if(NOT Protobuf_FOUND)
    find_dependency(Protobuf)
  endif()
  find_dependency(gRPC)
  include(${CMAKE_CURRENT_LIST_DIR}/hdfilter-client.cmake)
endif()

foreach(component IN LISTS hdfilter_FIND_COMPONENTS)
  if(hdfilter_FIND_REQUIRED_${component} AND NOT TARGET hdfilter::${component})
    set(hdfilter_FOUND FALSE)
    set(hdfilter_NOT_FOUND_MESSAGE "This installation has no component ${component}.")
  endif()
endforeach()
