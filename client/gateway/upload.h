// A request's body. Its files go to a folder of their own as they arrive, so a slow client holds no
// memory. They are named after their fields, never by the client.

#ifndef HDFILTER_CLIENT_GATEWAY_UPLOAD_H_
#define HDFILTER_CLIENT_GATEWAY_UPLOAD_H_

#include <map>
#include <string>
#include <vector>

#include "client/gateway/http/messages.h"
#include "client/gateway/limits.h"
#include "client/gateway/quota.h"
#include "client/gateway/settings.h"

namespace hdfilter::gateway {

// Fails with ResourceExhausted.
absl::Status CheckBodySize(uint64_t bytes, const Limits& limits);

class Upload {
 public:
  // The folder is made within `parent`, and removed with this object.
  Upload(std::string parent, const Limits& limits, Quota& spool)
      : parent_(std::move(parent)), limits_(limits), share_(spool) {}
  ~Upload();

  absl::Status Take(const Piece& piece, const Settings& settings);

  // Gives `settings` the files, and the fields that are parameters.
  absl::Status Finish(Settings& settings);

  // Counts further bytes in the folder against the limit of all folders.
  absl::Status Hold(size_t bytes);

  const std::string& folder() const { return folder_; }
  std::vector<std::string> fields() const;
  // What the client calls the image. It may be empty.
  const std::string& file_name() const { return file_name_; }

 private:
  struct File {
    Descriptor descriptor;
    uint64_t size = 0;
  };

  absl::Status Append(const std::string& field, const Piece& piece);

  const std::string parent_;
  const Limits& limits_;
  Quota::Share share_;
  std::string folder_, file_name_;
  std::map<std::string, File> files_;
  Pairs parameters_;
  size_t parameter_bytes_ = 0;
};

}  // namespace hdfilter::gateway

#endif  // HDFILTER_CLIENT_GATEWAY_UPLOAD_H_
