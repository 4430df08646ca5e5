hdfilter_test(client_test SOURCES client_test.cc opencv_test.cc
              LIBRARIES hdfilter_client hdfilter_server hdfilter_opencv)

# Built here too, so that it is linted and its errors show early.
add_library(consumer OBJECT ${PROJECT_SOURCE_DIR}/tests/install/consumer.cc)
target_link_libraries(consumer PRIVATE hdfilter::client)
