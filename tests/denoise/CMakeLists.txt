hdfilter_test(denoise_test SOURCES alike_test.cc assess_test.cc contract_test.cc kinds_test.cc quality_test.cc signal_test.cc LIBRARIES core_test_support)
