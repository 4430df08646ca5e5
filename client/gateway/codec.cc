// The gateway sends the task, the operation and the files' fields, and then the parameters. The
// child answers with a reply and the tensors. For a filter it then gets the result, and answers
// with a reply and the file. A reply is a status code, a note or an error, and warnings.

#include "client/gateway/codec.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <filesystem>
#include <new>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_replace.h"
#include "client/cli/image_facts.h"
#include "client/formats/status.h"
#include "client/gateway/media.h"

namespace hdfilter::gateway {
namespace {

namespace fs = std::filesystem;
using formats::Invalid;

struct Reply {
  std::string note{};
  Words warnings{};
};

absl::Status Send(const Channel& channel, const absl::StatusOr<Reply>& reply) {
  Words words = {absl::StrCat(reply.status().raw_code()),
                 reply.ok() ? reply->note : std::string(reply.status().message())};
  if (reply.ok()) words.insert(words.end(), reply->warnings.begin(), reply->warnings.end());
  // Some libraries name a file by its whole path, which is no business of the client's.
  const std::string folder = fs::current_path() / "";
  for (std::string& word : words) absl::StrReplaceAll({{folder, ""}}, &word);
  return channel.Send(words);
}

absl::StatusOr<Reply> ReceiveReply(const Channel& channel) {
  ASSIGN_OR_RETURN(const Words words, channel.Receive());
  int code = 0;
  if (words.size() < 2 || !absl::SimpleAtoi(words[0], &code)) return absl::AbortedError("");
  if (code != 0) return absl::Status(static_cast<absl::StatusCode>(code), words[1]);
  return Reply{words[1], {words.begin() + 2, words.end()}};
}

// The readers call every fault of a file invalid. HTTP has codes of their own for two kinds.
absl::Status Classify(const absl::Status& status, const Words& fields) {
  const std::string message(status.message());
  if (absl::StrContains(message, "raise --max-")) return absl::ResourceExhaustedError(message);
  for (const std::string& field : fields) {
    if (message.starts_with(field + ": ") && !IsKnownFormat(field)) {
      return absl::UnimplementedError(message);
    }
  }
  return absl::IsNotFound(status) ? Invalid(message) : status;
}

std::string Describe(const cli::Files& files, Task task) {
  const formats::Image& image = files.input;
  std::vector<cli::Fact> facts;
  AddLayoutFacts(image, facts);
  if (task == Task::kDescribe) AddExtentFacts(image, facts);
  AddChannelFacts(image.info, facts);
  AddMetadataFacts(image.metadata, facts);
  if (task == Task::kKeep) {
    facts.push_back({"rgb", image.metadata.rgb});
    facts.push_back({"extension", OwnExtension(kImageField, image.metadata)});
  }
  return ToJson(facts).text;
}

class Worker {
 public:
  Worker(const Channel& channel, const Limits& limits) : channel_(channel), limits_(limits) {}

  // An error is yet to be sent.
  absl::Status Run() {
    ASSIGN_OR_RETURN(const Words order, channel_.Receive());
    ASSIGN_OR_RETURN(const Words parameters, channel_.Receive());
    Settings settings(static_cast<Task>(std::stoi(order[0])), std::stoi(order[1]));
    const Words fields(order.begin() + 2, order.end());
    for (const std::string& field : fields) settings.SetFile(field);
    for (size_t i = 0; i < parameters.size(); i += 2) {
      RETURN_IF_ERROR(settings.Set(parameters[i], parameters[i + 1]));
    }
    cli::Job& job = settings.job;
    job.input.Limit(limits_.max_input_gib, limits_.max_megapixels);
    // The page decides later whether to upsample.
    job.options.upsample |= settings.task == Task::kKeep;
    absl::StatusOr<cli::Files> files = job.Read(kImageField);
    if (!files.ok()) return Classify(files.status(), fields);
    const TensorInfo output = job.OutputInfo(*files);
    if (1.0 * output.pixels() * output.channels * SizeOf(output.type) > limits_.sample_bytes()) {
      return absl::ResourceExhaustedError(
          absl::StrCat("the result would be over the limit of ", limits_.max_input_gib, " GiB"));
    }
    if (settings.task == Task::kFilter) return Filter(settings, *files);
    return SendFiles(*files, {Describe(*files, settings.task), files->warnings()});
  }

 private:
  absl::Status SendFiles(cli::Files& files, const Reply& reply) const {
    RETURN_IF_ERROR(Send(channel_, reply));
    RETURN_IF_ERROR(channel_.SendTensor(files.input.view()));
    for (const std::optional<formats::Image>& companion : files.companions) {
      RETURN_IF_ERROR(channel_.Send(Words(companion.has_value())));
      if (companion) RETURN_IF_ERROR(channel_.SendTensor(companion->view()));
    }
    // Only the metadata is needed from here on.
    files.input.samples.reset();
    files.companions = {};
    return absl::OkStatus();
  }

  absl::Status Filter(const Settings& settings, cli::Files& files) const {
    const formats::Metadata& metadata = files.before().metadata;
    const std::string extension =
        settings.format.empty() ? OwnExtension(kImageField, metadata) : settings.format;
    if (extension.empty()) {
      return Invalid(metadata.format, " cannot be written: give a format, such as nii.gz or tif");
    }
    const std::string name = "result." + extension;
    ASSIGN_OR_RETURN(const Words warnings, settings.job.CheckOutput(files, name));
    RETURN_IF_ERROR(SendFiles(files, {extension, warnings}));

    ASSIGN_OR_RETURN(const Tensor result, channel_.ReceiveTensor(limits_.sample_bytes()));
    ASSIGN_OR_RETURN(const formats::Staging staging,
                     formats::Stage(name, result.view(), metadata, settings.job.write_options()));
    Reply reply;
    for (const fs::path& written : fs::directory_iterator(staging.folder())) {
      if (written.filename() == name) continue;
      reply.warnings.push_back(absl::StrCat(name, ": what this format keeps beside it, in ",
                                            written.filename().string(), ", is lost"));
    }
    const Descriptor file(open((fs::path(staging.folder()) / name).c_str(), O_RDONLY));
    RETURN_IF_ERROR(Send(channel_, reply));
    return channel_.SendDescriptor(file);
  }

  const Channel& channel_;
  const Limits& limits_;
};

}  // namespace

void RunCodec(const Channel& channel, const Limits& limits) {
  absl::Status status;
  try {
    status = Worker(channel, limits).Run();
  } catch (const std::bad_alloc&) {
    status = absl::ResourceExhaustedError(absl::StrCat(
        "the file needs more than the decoder's ", limits.decoder_bytes() >> 20, " MiB of memory"));
  }
  if (!status.ok()) Send(channel, status).IgnoreError();
}

Inputs Decoded::inputs() const {
  Inputs inputs{.input = input.view()};
  for (size_t i = 0; i < companions.size(); ++i) {
    if (companions[i]) inputs.*cli::kRoles[i].tensor = companions[i]->view();
  }
  return inputs;
}

Channel::Patience Codec::Patience() {
  return [this, start = std::chrono::steady_clock::now()] {
    if (hung_up_()) return absl::CancelledError("the client hung up");
    const std::chrono::duration<double> taken = std::chrono::steady_clock::now() - start;
    failed_ = taken.count() > limits_.decoder_timeout;
    if (!failed_) return absl::OkStatus();
    return absl::ResourceExhaustedError(
        absl::StrCat("the file takes over ", limits_.decoder_timeout,
                     " s to read or write: if that is right, raise --decoder-timeout"));
  };
}

absl::Status Codec::Explain(const absl::Status& status) {
  child_.reset();
  if (!absl::IsAborted(status)) return status;
  failed_ = true;
  return Invalid("the file's decoder crashed: the file is probably damaged");
}

absl::StatusOr<Decoded> Codec::ReceiveDecoded(const Channel& channel) const {
  ASSIGN_OR_RETURN(Reply reply, ReceiveReply(channel));
  Decoded decoded{{}, {}, std::move(reply.note), std::move(reply.warnings)};
  ASSIGN_OR_RETURN(decoded.input, channel.ReceiveTensor(limits_.sample_bytes()));
  for (std::optional<Tensor>& companion : decoded.companions) {
    ASSIGN_OR_RETURN(const Words present, channel.Receive());
    if (present.empty()) continue;
    ASSIGN_OR_RETURN(companion, channel.ReceiveTensor(limits_.sample_bytes()));
  }
  return decoded;
}

absl::StatusOr<Decoded> Codec::Decode(Nursery& nursery, const Upload& upload,
                                      const Settings& settings) {
  const Channel::Patience patience = Patience();
  ASSIGN_OR_RETURN(child_, nursery.Take(upload.folder(), patience));
  const Channel channel(child_->socket(), patience);
  Words order = {absl::StrCat(static_cast<int>(settings.task)), absl::StrCat(settings.operation)};
  for (const std::string& field : upload.fields()) order.push_back(field);
  Words parameters;
  for (const auto& [name, value] : settings.given())
    parameters.insert(parameters.end(), {name, value});
  // A child that has failed to listen fails to answer too.
  channel.Send(order).IgnoreError();
  channel.Send(parameters).IgnoreError();
  absl::StatusOr<Decoded> decoded = ReceiveDecoded(channel);
  if (!decoded.ok()) return Explain(decoded.status());
  return decoded;
}

absl::StatusOr<Encoded> Codec::Encode(const TensorView& result) {
  const Channel channel(child_->socket(), Patience());
  channel.SendTensor(result).IgnoreError();
  absl::StatusOr<Reply> reply = ReceiveReply(channel);
  absl::StatusOr<Descriptor> file = reply.ok() ? channel.ReceiveDescriptor() : reply.status();
  struct stat about {};
  if (file.ok() && (fstat(file->get(), &about) != 0 || !S_ISREG(about.st_mode))) {
    file = absl::AbortedError("");
  }
  if (!file.ok()) return Explain(file.status());
  return Encoded{*std::move(file), static_cast<size_t>(about.st_size), std::move(reply->warnings)};
}

}  // namespace hdfilter::gateway
