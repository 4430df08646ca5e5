#include "client/cli/connection.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <thread>

#include "client/formats/status.h"

namespace hdfilter::cli {
namespace {

// gRPC waits for good for a thread that it could not start, as under the limit on address space
// that batch queues set. By default glibc reserves 64 MiB of heap and 8 MiB of stack for each
// thread.
absl::Status MakeRoomForThreads() {
  rlimit limit{};
  if (getrlimit(RLIMIT_AS, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY) return absl::OkStatus();
  // OpenBLAS, which GDAL may load, has threads that try for ever to get their buffers, and would
  // wait for them at the exit.
  on_exit(
      [](int status, void*) {
        std::fflush(nullptr);
        _exit(status);
      },
      nullptr);
  // As glibc gives where the main thread's stack has no limit.
  constexpr size_t kStackBytes = 2 << 20;
  // gRPC starts threads for each core, and some that any process has.
  const size_t bytes = (24 + 2 * std::thread::hardware_concurrency()) * kStackBytes;
  void* room = mmap(nullptr, bytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (room == MAP_FAILED) {
    return absl::ResourceExhaustedError(absl::StrCat(
        "the limit on address space leaves no room for threads: raise ulimit -v by ", bytes >> 10));
  }
  munmap(room, bytes);
  mallopt(M_ARENA_MAX, 1);
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, kStackBytes);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
  return absl::OkStatus();
}

}  // namespace

void AddServerFlags(ClientOptions& options, const std::string& server_help, Flags& flags,
                    const std::string& token_help) {
  flags.Group("Where it runs");
  AddSetting(flags, "server", &options.address, server_help).ValueName("ADDR");
  AddSetting(flags, "timeout", &options.timeout_seconds, "Give up on a request after this long")
      .ValueName("SECONDS");
  AddSetting(flags, "tls", &options.tls, "Use TLS and trust the system's CAs");
  AddSetting(flags, "tls-ca", &options.tls_ca_file, "Use TLS and trust this CA").ValueName("FILE");
  AddSetting(flags, "tls-server-name", &options.tls_server_name,
             "The name in the server's certificate")
      .ValueName("NAME");
  AddSetting(flags, "client-cert", &options.client_cert_file, "A certificate for mutual TLS")
      .ValueName("FILE");
  AddSetting(flags, "client-key", &options.client_key_file, "Its private key").ValueName("FILE");
  AddSetting(flags, "token-file", &options.token_file, token_help).ValueName("FILE");
}

void Connection::AddFlags(Flags& flags, const std::string& token_help) {
  AddServerFlags(options_, "Use this server, not one inside this process", flags, token_help);
  AddSetting(flags, "retries", &options_.retries, "Further tries if the server is away or busy");
  AddSetting(flags, "threads", &threads_, "Threads to use without --server (default: all cores)");
}

absl::StatusOr<Client> Connection::Open() {
  RETURN_IF_ERROR(MakeRoomForThreads());
  if (!options_.address.empty()) return Client::Connect(options_);
  ASSIGN_OR_RETURN(embedded_, server::EmbeddedServer::Start(threads_));
  return Client::Over(embedded_->channel(),
                      {.address = "", .timeout_seconds = options_.timeout_seconds});
}

}  // namespace hdfilter::cli
