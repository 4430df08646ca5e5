// OpenEXR. All channels are read as float32, and written back in the types that they had.

#include <ImfChannelList.h>
#include <ImfFrameBuffer.h>
#include <ImfHeader.h>
#include <ImfInputPart.h>
#include <ImfMultiPartInputFile.h>
#include <ImfOutputFile.h>
#include <ImfRgbaFile.h>
#include <ImfStdIO.h>

#include <algorithm>
#include <cmath>
#include <fstream>

#include "absl/strings/str_format.h"
#include "client/formats/format.h"
#include "client/formats/pictures/location.h"

namespace hdfilter::formats {
namespace {

struct Channel {
  std::string name;
  Imf::PixelType type = Imf::FLOAT;
};

struct ExrNative {
  Imf::Header header;
  std::vector<Channel> channels;
};

// The file lists channels by the alphabet. This gives R, G, B, the others, and A.
std::vector<Channel> ChannelsOf(const Imf::Header& header) {
  std::vector<Channel> channels;
  for (auto channel = header.channels().begin(); channel != header.channels().end(); ++channel) {
    channels.push_back({channel.name(), channel.channel().type});
  }
  std::ranges::stable_sort(channels, {}, [](const Channel& channel) {
    const size_t dot = channel.name.rfind('.') + 1;
    const std::string last = channel.name.substr(dot);
    const size_t colour = last.size() == 1 ? std::string_view("RGB").find(last) : std::string::npos;
    return std::tuple(channel.name == "A", channel.name.substr(0, dot), colour);
  });
  return channels;
}

void ReadChannels(Imf::InputPart part, const std::vector<Channel>& channels, float* samples) {
  const Imath::Box2i window = part.header().dataWindow();
  Imf::FrameBuffer frame;
  for (const Channel& channel : channels) {
    frame.insert(channel.name,
                 Imf::Slice::Make(Imf::FLOAT, samples++, window, channels.size() * sizeof(float)));
  }
  part.setFrameBuffer(frame);
  part.readPixels(window.min.y, window.max.y);
}

// Only the RGBA interface can rebuild colours from luminance and subsampled chroma.
void ReadLuminanceAndChroma(const Path& path, size_t channels, float* samples) {
  Imf::RgbaInputFile file(path.c_str());
  const Imath::Box2i window = file.dataWindow();
  std::vector<Imf::Rgba> row(window.size().x + 1);
  file.setFrameBuffer(row.data() - window.min.x, 1, 0);
  for (int y = window.min.y; y <= window.max.y; ++y) {
    file.readPixels(y);
    for (const Imf::Rgba& pixel : row) {
      samples =
          std::copy_n(std::array{pixel.r, pixel.g, pixel.b, pixel.a}.begin(), channels, samples);
    }
  }
}

// These say how the pixels are stored, or are in every file.
constexpr std::array kUsual = {"channels",
                               "chunkCount",
                               "compression",
                               "dataWindow",
                               "displayWindow",
                               "dwaCompressionLevel",
                               "lineOrder",
                               "maxSamplesPerPixel",
                               "pixelAspectRatio",
                               "preview",
                               "screenWindowCenter",
                               "screenWindowWidth",
                               "tiles",
                               "type",
                               "version"};

void NoteAttributes(const Imf::Header& header, const std::vector<Channel>& channels, Image& image) {
  std::vector<std::string> names;
  for (auto attribute = header.begin(); attribute != header.end(); ++attribute) {
    if (std::ranges::count(kUsual, std::string(attribute.name())) == 0)
      names.emplace_back(attribute.name());
  }
  if (header.dataWindow() != header.displayWindow()) names.emplace_back("displayWindow");
  if (header.pixelAspectRatio() != 1) names.emplace_back("pixelAspectRatio");
  NoteCarried(ListParts("OpenEXR attribute", names), image.metadata);
  if (std::ranges::any_of(channels, [](const Channel& c) {
        return c.name.find_first_not_of("RGBAY") != std::string::npos;
      })) {
    NoteCarried("channel names", image.metadata);
  }
  if (image.info.alpha_channel)
    NoteCarried("mark that colours are premultiplied by alpha", image.metadata);
  if (header.hasType() && header.type().starts_with("deep")) {
    image.warnings.emplace_back(
        "it is a deep image, whose samples are flattened to one for each pixel");
  }
}

absl::StatusOr<Array> ReadOrThrow(const Source& source, const ReadOptions& options) {
  Imf::MultiPartInputFile file(source.path.c_str(), 0, /*reconstructChunkOffsetTable=*/false);
  if (file.parts() > 1 && options.pages.size() != 1) {
    return Invalid("it has ", file.parts(), " parts: choose one with --pages, such as --pages 0");
  }
  const int part = options.pages.empty() ? 0 : options.pages.front();
  if (part >= file.parts())
    return Invalid("--pages is ", part, " but it has ", file.parts(), " parts");
  const Imf::Header& header = file.header(part);
  std::vector<Channel> channels = ChannelsOf(header);
  const bool alpha = channels.size() > 1 && channels.back().name == "A";
  const bool chroma = header.channels().findChannel("RY") != nullptr;
  if (chroma) {
    channels = {{"R", Imf::HALF}, {"G", Imf::HALF}, {"B", Imf::HALF}, {"A", Imf::HALF}};
    channels.resize(alpha ? 4 : 3);
  }
  const Imath::V2i size = header.dataWindow().size();
  ASSIGN_OR_RETURN(Array array, NewRaster(DataType::kFloat32, size.y + 1, size.x + 1,
                                          std::ssize(channels), options));
  RETURN_IF_ERROR(
      CheckPacking(Count(array.layout().dims) * sizeof(float), source.bytes.size(), options));
  Image& image = array.image;
  auto* samples = reinterpret_cast<float*>(image.samples.get());
  if (chroma) {
    ReadLuminanceAndChroma(source.path, channels.size(), samples);
  } else {
    ReadChannels(Imf::InputPart(file, part), channels, samples);
  }
  if (alpha) image.info.alpha_channel = channels.size() - 1;
  for (int c = 0; c < std::ssize(channels); ++c) {
    if (channels[c].type != Imf::UINT) continue;
    image.info.pass_through_channels.push_back(c);
    image.warnings.push_back("its integer channel " + channels[c].name +
                             " is not filtered, and is exact only up to 2^24");
  }
  image.metadata.rgb = channels.size() >= 3 && channels.front().name == "R";
  image.metadata.native = ExrNative{header, channels};
  NoteAttributes(header, channels, image);
  return array;
}

ExrNative NewNative(const TensorInfo& info) {
  ExrNative native{Imf::Header(static_cast<int>(info.shape[1]), static_cast<int>(info.shape[0])),
                   {}};
  const int64_t colours = info.channels - info.alpha_channel.has_value();
  for (int c = 0; c < info.channels; ++c) {
    std::string name = absl::StrFormat("band%0*d", absl::StrCat(info.channels).size(), c + 1);
    if (colours == 1) name = 'Y';
    if (colours == 3 && c < 3) name = "RGB"[c];
    native.channels.push_back({c == info.alpha_channel ? "A" : name});
  }
  return native;
}

void WithholdAttributes(Withheld what, Metadata& metadata) {
  auto* native = std::any_cast<ExrNative>(&metadata.native);
  if (native == nullptr) return;
  const Imf::Header all = native->header;
  for (auto attribute = all.begin(); attribute != all.end(); ++attribute) {
    const std::string name = attribute.name();
    const bool describes = std::ranges::count(kUsual, name) == 0 && name != "chromaticities";
    if (what == Withheld::kLocation ? NamesLocation(name) : describes) native->header.erase(name);
  }
}

// The source's attributes, for one part of scan lines that is compressed without loss.
Imf::Header HeaderFor(const ExrNative& native) {
  constexpr std::array kDropped = {"channels",      "tiles",     "type",    "chunkCount",
                                   "preview",       "lineOrder", "version", "maxSamplesPerPixel",
                                   "deepImageState"};
  Imf::Header header;
  for (auto attribute = native.header.begin(); attribute != native.header.end(); ++attribute) {
    if (std::ranges::count(kDropped, std::string(attribute.name())) > 0) continue;
    header.insert(attribute.name(), attribute.attribute());
  }
  if (header.compression() > Imf::PIZ_COMPRESSION) header.compression() = Imf::ZIP_COMPRESSION;
  for (const Channel& channel : native.channels) {
    header.channels().insert(channel.name, Imf::Channel(channel.type));
  }
  return header;
}

absl::Status WriteOrThrow(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  ExrNative native = output.native<ExrNative>() ? *output.native<ExrNative>() : NewNative(info);
  if (!output.options.keep_packing) {
    for (Channel& channel : native.channels) channel.type = Imf::FLOAT;
  }
  // The library converts types only when it reads, so each row is converted here.
  union Sample {
    uint16_t half;
    uint32_t integer;
    float single;
  };
  std::vector<Sample> row(info.shape[1] * info.channels);
  const Imf::Header header = HeaderFor(native);
  Imf::FrameBuffer frame;
  for (int64_t c = 0; c < info.channels; ++c) {
    auto* origin = reinterpret_cast<char*>(&row[c] - header.dataWindow().min.x * info.channels);
    frame.insert(native.channels[c].name,
                 Imf::Slice(native.channels[c].type, origin, info.channels * sizeof(Sample), 0));
  }
  std::ofstream stream(output.path, std::ios::binary);
  {
    Imf::StdOFStream sink(stream, output.path.c_str());
    Imf::OutputFile file(sink, header);
    file.setFrameBuffer(frame);
    const auto* value = reinterpret_cast<const float*>(output.tensor.bytes.data());
    for (int64_t y = 0; y < info.shape[0]; ++y) {
      for (size_t i = 0; i < row.size(); ++i, ++value) {
        const Imf::PixelType type = native.channels[i % info.channels].type;
        if (type == Imf::FLOAT) row[i].single = *value;
        if (type == Imf::UINT) row[i].integer = std::min<int64_t>(std::llround(*value), UINT32_MAX);
        if (type == Imf::HALF) row[i].half = half(*value).bits();
      }
      file.writePixels(1);
    }
  }
  stream.close();
  return stream ? absl::OkStatus() : WriteError(errno);
}

bool Recognize(const Source& source) { return source.bytes.starts_with("v/1\x01"); }

absl::StatusOr<Array> ReadExr(const Source& source, const ReadOptions& options) {
  try {
    return ReadOrThrow(source, options);
  } catch (const std::exception& error) {
    return Damaged(error.what());
  }
}

absl::Status WriteExr(const Output& output) {
  try {
    return WriteOrThrow(output);
  } catch (const std::exception& error) {
    return CannotWrite(error.what());
  }
}

}  // namespace

const Format& ExrFormat() {
  static const Format format{"OpenEXR",         {".exr"},          {.types = {DataType::kFloat32}},
                             Recognize,         ReadExr,           WriteExr,
                             /*adapt=*/nullptr, WithholdAttributes};
  return format;
}

}  // namespace hdfilter::formats
