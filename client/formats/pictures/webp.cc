// WebP, through libwebp. It is written without loss unless a quality is given.

#include <webp/decode.h>
#include <webp/encode.h>
#include <webp/mux.h>

#include <memory>

#include "absl/cleanup/cleanup.h"
#include "client/formats/common/samples.h"
#include "client/formats/format.h"
#include "client/formats/pictures/exif.h"
#include "client/formats/pictures/location.h"

namespace hdfilter::formats {
namespace {

using Mux = std::unique_ptr<WebPMux, decltype(&WebPMuxDelete)>;

WebPData AsData(std::string_view bytes) {
  return {reinterpret_cast<const uint8_t*>(bytes.data()), bytes.size()};
}

// The names and contents of chunks that WebP does not define.
using Chunks = std::vector<std::pair<std::string, std::string>>;

absl::Status ReadChunks(std::string_view file, Array& array) {
  Metadata& metadata = array.image.metadata;
  const size_t end = size_t{8} + Load<uint32_t>(file, 4);
  NoteUnread(Slice(file, end), array.image);
  Chunks chunks;
  std::vector<std::string> names;
  std::string_view exif;
  for (std::string_view rest = Slice(file.substr(0, end), 12); rest.size() >= 8;) {
    const std::string name(rest.substr(0, 4));
    const std::string_view data = Slice(rest, 8, Load<uint32_t>(rest, 4));
    rest = Slice(rest, 8 + data.size() + data.size() % 2);
    if (name == "ICCP") {
      metadata.icc_profile = data;
    } else if (name == "XMP ") {
      metadata.xmp = data;
    } else if (name == "EXIF") {
      exif = data;
    } else if (!name.starts_with("VP8") && name != "ALPH") {
      chunks.emplace_back(name, data);
      names.push_back(name);
    }
  }
  NoteCarried(ListParts("WebP chunk", names), metadata);
  metadata.native = chunks;
  return ApplyExif(exif, array);
}

bool Recognize(const Source& source) {
  return source.bytes.starts_with("RIFF") && source.bytes.size() > 12 &&
         source.bytes.substr(8, 4) == "WEBP";
}

absl::StatusOr<Array> ReadWebp(const Source& source, const ReadOptions& options) {
  const WebPData file = AsData(source.bytes);
  WebPBitstreamFeatures features;
  if (WebPGetFeatures(file.bytes, file.size, &features) != VP8_STATUS_OK) {
    return Damaged("its header cannot be decoded");
  }
  if (features.has_animation) return Invalid("it is animated: save its frames as separate files");
  const int channels = features.has_alpha ? 4 : 3, row_size = features.width * channels;
  ASSIGN_OR_RETURN(Array array,
                   NewRaster(DataType::kUint8, features.height, features.width, channels, options));
  const auto decode = features.has_alpha ? WebPDecodeRGBAInto : WebPDecodeRGBInto;
  if (decode(file.bytes, file.size, reinterpret_cast<uint8_t*>(array.image.samples.get()),
             Product(array.layout().dims), row_size) == nullptr) {
    return Damaged("its pixels cannot be decoded");
  }
  if (features.has_alpha) array.image.info.alpha_channel = 3;
  array.image.metadata.rgb = true;
  RETURN_IF_ERROR(ReadChunks(source.bytes, array));
  return array;
}

void WithholdChunks(Withheld what, Metadata& metadata) {
  auto* chunks = std::any_cast<Chunks>(&metadata.native);
  if (chunks == nullptr) return;
  if (what == Withheld::kDescriptions) chunks->clear();
  for (auto& [name, bytes] : *chunks) EraseLocation(bytes);
}

absl::Status WriteWebp(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  // WebP has no grey, so that becomes three equal colours.
  std::vector<uint32_t> argb(info.pixels());
  const auto* pixel = reinterpret_cast<const uint8_t*>(output.tensor.bytes.data());
  const size_t step = info.channels >= 3 ? 1 : 0;
  for (uint32_t& packed : argb) {
    const uint32_t alpha = info.channels % 2 == 0 ? pixel[info.channels - 1] : 255;
    packed = alpha << 24 | pixel[0] << 16 | pixel[step] << 8 | pixel[2 * step];
    pixel += info.channels;
  }

  WebPConfig config;
  WebPPicture picture;
  WebPMemoryWriter encoded;
  WebPData file{};
  const std::optional<int> quality = output.options.webp_quality;
  if (!WebPConfigInit(&config) || (!quality && !WebPConfigLosslessPreset(&config, 2)) ||
      !WebPPictureInit(&picture)) {
    return CannotWrite("libwebp is of another version than the program was built with");
  }
  WebPMemoryWriterInit(&encoded);
  const absl::Cleanup clear = [&] {
    WebPPictureFree(&picture);
    WebPMemoryWriterClear(&encoded);
    WebPDataClear(&file);
  };
  if (quality) {
    config.quality = static_cast<float>(*quality);
    // Lossy WebP always subsamples colour. This keeps the edges that the filter kept sharper.
    config.use_sharp_yuv = 1;
  }
  // Keeps the colours of transparent pixels.
  config.exact = 1;
  picture.use_argb = 1;
  picture.height = info.shape[0];
  picture.width = picture.argb_stride = info.shape[1];
  picture.argb = argb.data();
  picture.writer = WebPMemoryWrite;
  picture.custom_ptr = &encoded;
  if (!WebPEncode(&config, &picture)) {
    return CannotWrite(absl::StrCat("libwebp's error ", picture.error_code));
  }

  const WebPData image{encoded.mem, encoded.size};
  const Mux mux(WebPMuxCreate(&image, /*copy_data=*/0), WebPMuxDelete);
  const Metadata& metadata = output.metadata;
  Chunks chunks = {{"ICCP", metadata.icc_profile}, {"EXIF", metadata.exif}, {"XMP ", metadata.xmp}};
  if (const auto* carried = output.native<Chunks>())
    chunks.insert(chunks.end(), carried->begin(), carried->end());
  for (const auto& [name, bytes] : chunks) {
    const WebPData data = AsData(bytes);
    if (data.size > 0) WebPMuxSetChunk(mux.get(), name.c_str(), &data, 0);
  }
  if (WebPMuxAssemble(mux.get(), &file) != WEBP_MUX_OK) return CannotWrite("its metadata");
  return WriteFile(output.path, {AsText(file.bytes, file.size)});
}

}  // namespace

const Format& WebpFormat() {
  static const Format format{"WebP",
                             {".webp"},
                             {.types = {DataType::kUint8},
                              .max_channels = 4,
                              .max_extent = WEBP_MAX_DIMENSION,
                              .keeps = kKeepsProfile | kKeepsExif | kKeepsXmp,
                              .full_range = true},
                             Recognize,
                             ReadWebp,
                             WriteWebp,
                             /*adapt=*/nullptr,
                             WithholdChunks};
  return format;
}

}  // namespace hdfilter::formats
