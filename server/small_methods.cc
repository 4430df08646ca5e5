#include "server/small_methods.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "google/protobuf/descriptor.pb.h"
#include "grpc/health/v1/health.pb.h"
#include "grpc/reflection/v1alpha/reflection.pb.h"
#include "hdfilter/filter.h"
#include "hdfilter/v1/filter.pb.h"
#include "proto/wire.h"

namespace hdfilter::server {
namespace {

namespace health = grpc::health::v1;
namespace reflection = grpc::reflection::v1alpha;
using google::protobuf::FileDescriptor;
using Kind = SmallMethod::Kind;

constexpr char kFilterService[] = "hdfilter.v1.FilterService";

// `respond(request, response)` returns a status.
template <class Request, class Response, class Respond>
SmallMethod Typed(Kind kind, Respond respond) {
  return {kind, [respond](const std::string& bytes) -> absl::StatusOr<std::string> {
            Request request;
            Response response;
            if (!request.ParseFromString(bytes)) {
              return absl::InvalidArgumentError(
                  absl::StrCat("the request is not a valid ", request.GetTypeName()));
            }
            if (absl::Status status = respond(request, response); !status.ok()) return status;
            return response.SerializeAsString();
          }};
}

SmallMethod HealthMethod(Kind kind, const std::atomic<bool>& ready) {
  using Response = health::HealthCheckResponse;
  return Typed<health::HealthCheckRequest, Response>(
      kind, [kind, &ready](const health::HealthCheckRequest& request, Response& response) {
        if (request.service().empty() || request.service() == kFilterService) {
          response.set_status(ready ? Response::SERVING : Response::NOT_SERVING);
        } else if (kind == Kind::kWatch) {
          response.set_status(Response::SERVICE_UNKNOWN);
        } else {
          return absl::NotFoundError(absl::StrCat("the only service is ", kFilterService));
        }
        return absl::OkStatus();
      });
}

// The file, and all that it imports.
void DescribeFile(const FileDescriptor* first, reflection::FileDescriptorResponse& response) {
  std::vector<const FileDescriptor*> files = {first};
  for (size_t i = 0; i < files.size(); ++i) {
    const FileDescriptor* file = files[i];
    google::protobuf::FileDescriptorProto description;
    file->CopyTo(&description);
    response.add_file_descriptor_proto(description.SerializeAsString());
    for (int k = 0; k < file->dependency_count(); ++k) {
      if (std::ranges::count(files, file->dependency(k)) == 0) files.push_back(file->dependency(k));
    }
  }
}

void Reflect(const reflection::ServerReflectionRequest& request, bool with_filter_service,
             reflection::ServerReflectionResponse& response) {
  const auto& pool = *google::protobuf::DescriptorPool::generated_pool();
  response.set_valid_host(request.host());
  *response.mutable_original_request() = request;
  const FileDescriptor* file = nullptr;
  if (request.has_file_by_filename()) file = pool.FindFileByName(request.file_by_filename());
  if (request.has_file_containing_symbol()) {
    file = pool.FindFileContainingSymbol(request.file_containing_symbol());
  }

  if (file != nullptr) {
    DescribeFile(file, *response.mutable_file_descriptor_response());
  } else if (request.has_list_services()) {
    reflection::ListServiceResponse& list = *response.mutable_list_services_response();
    list.add_service()->set_name("grpc.health.v1.Health");
    list.add_service()->set_name("grpc.reflection.v1alpha.ServerReflection");
    if (with_filter_service) list.add_service()->set_name(kFilterService);
  } else if (pool.FindMessageTypeByName(request.all_extension_numbers_of_type()) != nullptr) {
    // No message has extensions.
    response.mutable_all_extension_numbers_response()->set_base_type_name(
        request.all_extension_numbers_of_type());
  } else {
    response.mutable_error_response()->set_error_code(grpc::StatusCode::NOT_FOUND);
    response.mutable_error_response()->set_error_message("no such file, symbol or extension");
  }
}

}  // namespace

SmallMethods OpenMethods(const std::atomic<bool>& ready, bool with_filter_service) {
  const SmallMethod reflect =
      Typed<reflection::ServerReflectionRequest, reflection::ServerReflectionResponse>(
          Kind::kDialogue, [with_filter_service](const auto& request, auto& response) {
            Reflect(request, with_filter_service, response);
            return absl::OkStatus();
          });
  return {{"/grpc.health.v1.Health/Check", HealthMethod(Kind::kUnary, ready)},
          {"/grpc.health.v1.Health/Watch", HealthMethod(Kind::kWatch, ready)},
          {"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo", reflect},
          {"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", reflect}};
}

SmallMethod ServerInfoMethod(const Limits& limits) {
  return Typed<v1::GetServerInfoRequest, v1::GetServerInfoResponse>(
      Kind::kUnary, [limits](const v1::GetServerInfoRequest&, v1::GetServerInfoResponse& info) {
        info.set_version(std::string(Version()));
        info.set_instruction_set(std::string(InstructionSet()));
        info.set_threads(limits.threads);
        v1::Limits& message = *info.mutable_limits();
        message.set_max_unary_bytes(limits.max_unary_bytes);
        message.set_max_chunk_bytes(proto::kMaxChunkBytes);
        message.set_memory_budget_bytes(limits.memory_budget_bytes);
        message.set_max_queued_jobs(limits.max_queued_jobs);
        message.set_max_work(limits.max_work);
        return absl::OkStatus();
      });
}

}  // namespace hdfilter::server
