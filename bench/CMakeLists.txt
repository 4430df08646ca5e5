find_package(hwy REQUIRED)

add_executable(bench_loops loops.cc)
set_target_properties(bench_loops PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
target_compile_definitions(bench_loops PRIVATE ${HDFILTER_HWY_DEFINITION})
target_link_libraries(bench_loops PRIVATE hdfilter_core hwy::hwy TBB::tbb)

add_executable(bench_file_steps file_steps.cc)
set_target_properties(bench_file_steps PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(bench_file_steps PRIVATE hdfilter_formats)

add_executable(tune_routes tuning/routes.cc)
set_target_properties(tune_routes PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(tune_routes PRIVATE hdfilter_core)
