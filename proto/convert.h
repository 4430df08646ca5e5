// The one place that converts between the API's messages and the core's types.
//
// FromProto gives unset fields the core's defaults. It rejects only what a core type cannot hold,
// such as an unknown enum value: the core checks the values.
//
// The Python package compiles these against protobuf's lite runtime, so they use no reflection.

#ifndef HDFILTER_PROTO_CONVERT_H_
#define HDFILTER_PROTO_CONVERT_H_

#include <string>

#include "absl/status/statusor.h"
#include "hdfilter/filter.h"
#include "hdfilter/v1/filter.pb.h"

namespace hdfilter::proto {

// Errors call the tensor `name`.
absl::StatusOr<TensorInfo> FromProto(const v1::TensorInfo& message, const std::string& name);
v1::TensorInfo ToProto(const TensorInfo& info);

absl::StatusOr<Options> FromProto(const v1::Options& message);
v1::Options ToProto(const Options& options);

Calibration FromProto(const v1::Calibration& message);
v1::Calibration ToProto(const Calibration& calibration);

absl::StatusOr<Report> FromProto(const v1::Report& message);
v1::Report ToProto(const Report& report);

}  // namespace hdfilter::proto

#endif  // HDFILTER_PROTO_CONVERT_H_
