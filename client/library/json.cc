#include "google/protobuf/util/json_util.h"
#include "hdfilter/client.h"
#include "proto/convert.h"

namespace hdfilter {

std::string ToJson(const Report& report) {
  google::protobuf::util::JsonPrintOptions options;
  options.add_whitespace = true;
#if GOOGLE_PROTOBUF_VERSION >= 5026000
  options.always_print_fields_with_no_presence = true;
#else
  options.always_print_primitive_fields = true;
#endif
  options.preserve_proto_field_names = true;
  std::string json;
  // It fails only for messages of a type that it cannot look up.
  if (!google::protobuf::util::MessageToJsonString(proto::ToProto(report), &json, options).ok()) {
    return "{}";
  }
  if (json.ends_with('\n')) json.pop_back();
  return json;
}

}  // namespace hdfilter
