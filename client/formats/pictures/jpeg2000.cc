// JPEG 2000. OpenJPEG decodes it, since GDAL misreads palettes, signed bytes and some colour
// spaces. GDAL reads the georeferencing, and writes the file without loss.

#include "client/formats/pictures/jpeg2000.h"

#include <openjpeg.h>

#include <algorithm>
#include <cmath>
#include <thread>

#include "client/formats/common/compression.h"
#include "client/formats/maps/gdal_metadata.h"
#include "client/formats/pictures/location.h"

namespace hdfilter::formats {
namespace {

constexpr std::string_view kSignature("\0\0\0\x0cjP  ", 8), kCodestream = "\xff\x4f\xff\x51";
// The first bytes of the identifiers of three kinds of uuid box.
constexpr std::string_view kGeoTiffId = "\xb1\x4b\xf8\xbd", kWorldId = "\x96\xa9\xf1\xf1",
                           kXmpId = "\xbe\x7a\xcf\xcb";

struct Jpeg2000Native {
  GdalExtras extras{};
  std::vector<std::string> boxes{};
};

struct Cursor {
  std::string_view bytes;
  size_t at = 0;
};

using Stream = std::unique_ptr<opj_stream_t, decltype(&opj_stream_destroy)>;

Stream OpenStream(Cursor& cursor) {
  Stream stream(opj_stream_default_create(OPJ_TRUE), opj_stream_destroy);
  opj_stream_set_user_data(stream.get(), &cursor, nullptr);
  opj_stream_set_user_data_length(stream.get(), cursor.bytes.size());
  opj_stream_set_read_function(
      stream.get(), [](void* to, OPJ_SIZE_T size, void* data) -> OPJ_SIZE_T {
        auto& from = *static_cast<Cursor*>(data);
        const size_t count = Slice(from.bytes, from.at).copy(static_cast<char*>(to), size);
        from.at += count;
        return count > 0 ? count : -1;
      });
  opj_stream_set_skip_function(stream.get(), [](OPJ_OFF_T size, void* data) {
    static_cast<Cursor*>(data)->at += size;
    return size;
  });
  opj_stream_set_seek_function(stream.get(), [](OPJ_OFF_T offset, void* data) -> OPJ_BOOL {
    static_cast<Cursor*>(data)->at = offset;
    return OPJ_TRUE;
  });
  return stream;
}

StoredType TypeOf(std::span<const opj_image_comp_t> components) {
  const uint32_t bits = std::ranges::max(components, {}, &opj_image_comp_t::prec).prec;
  return {std::ranges::any_of(components, &opj_image_comp_t::sgnd) ? 'i' : 'u',
          bits <= 8 ? size_t{1} : (bits <= 16 ? size_t{2} : size_t{4})};
}

// Repeats the samples of a component that is coarser than `finest`. Alpha of fewer bits is
// stretched to `top`.
void CopyComponent(const opj_image_comp_t& from, const opj_image_comp_t& finest, int64_t channel,
                   double top, Array& array) {
  const Dims& dims = array.layout().dims;
  const int64_t channels = Product(dims) / (dims[0] * dims[1]);
  const double gain = from.alpha != 0 ? top / (std::exp2(from.prec) - 1) : 1;
  VisitType(array.image.info.type, [&]<class T>(T) {
    T* to = reinterpret_cast<T*>(array.image.samples.get()) + channel;
    for (int64_t y = 0; y < dims[0]; ++y) {
      const OPJ_INT32* row =
          from.data + std::min<int64_t>(y * finest.dy / from.dy, from.h - 1) * from.w;
      for (int64_t x = 0; x < dims[1]; ++x, to += channels) {
        const OPJ_INT32 value =
            row[from.dx == finest.dx ? std::min<int64_t>(x, from.w - 1)
                                     : std::min<int64_t>(x * finest.dx / from.dx, from.w - 1)];
        *to = static_cast<T>(gain == 1 ? value : std::llround(value * gain));
      }
    }
  });
}

// Calls `visit` with the type, the content and the whole of each box.
template <class Visit>
void VisitBoxes(std::string_view bytes, Visit visit) {
  while (bytes.size() >= 8) {
    uint64_t size = Load<uint32_t>(bytes, 0, true);
    const size_t header = size == 1 ? 16 : 8;
    if (size == 1) size = Load<uint64_t>(bytes, 8, true);
    const std::string_view whole = bytes.substr(0, size < header ? bytes.size() : size);
    visit(std::string(whole.substr(4, 4)), Slice(whole, header), whole);
    bytes.remove_prefix(whole.size());
  }
}

// Returns GDAL's own metadata.
std::string ReadBoxes(std::string_view bytes, Jpeg2000Native& native, Image& image) {
  Metadata& metadata = image.metadata;
  std::string xml;
  std::vector<std::string> carried, dropped;
  int codestreams = 0;
  VisitBoxes(bytes, [&](const std::string& type, std::string_view content, std::string_view whole) {
    const auto mentions = [&](const char* text) {
      return content.substr(0, 64).find(text) != std::string_view::npos;
    };
    const bool places =
        (type == "uuid" && (content.starts_with(kGeoTiffId) || content.starts_with(kWorldId))) ||
        (type == "asoc" && mentions("gml.data"));
    if (type == "jP  " || type == "ftyp" || type == "rreq" || type == "free" ||
        (places && metadata.georeference))
      return;
    if (type == "jp2c") {
      if (++codestreams == 2)
        image.warnings.emplace_back("it holds several pictures, and only the first is read");
    } else if (type == "jp2h") {
      VisitBoxes(content, [&](const std::string& inner, auto, auto) {
        if (std::string_view("ihdr bpcc colr pclr cmap cdef").find(inner) == std::string_view::npos)
          dropped.push_back(inner);
      });
    } else if (type == "xml " && mentions("GDALMultiDomainMetadata")) {
      xml += content;
    } else if (type == "xml " || type == "uuid" || type == "uinf" || type == "asoc" ||
               type == "jp2i") {
      native.boxes.emplace_back(whole);
      carried.push_back(content.starts_with(kXmpId) ? "XMP" : type);
    } else {
      dropped.push_back(type);
    }
  });
  NoteCarried(ListParts("JPEG 2000 part", carried), metadata);
  NoteDropped(ListParts("JPEG 2000 part", dropped), metadata);
  return xml;
}

absl::StatusOr<Array> ReadJpeg2000(const Source& source, const ReadOptions& options) {
  ASSIGN_OR_RETURN(Array array, DecodeJpeg2000(source.bytes, options));
  Image& image = array.image;
  const GdalScope scope;
  const absl::StatusOr<Dataset> dataset = OpenDataset(
      source.path, "JP2OpenJPEG",
      Siblings(source.path, {source.path.filename().string() + ".aux.xml"}, array.sidecars));
  if (dataset.ok()) ReadPlace(*dataset, image);
  Jpeg2000Native native;
  const std::string xml =
      source.bytes.starts_with(kSignature) ? ReadBoxes(source.bytes, native, image) : "";
  if (dataset.ok()) {
    const int64_t channels = array.layout().dims.size() == 3 ? array.layout().dims[2] : 1;
    native.extras = ReadGdalMetadata(*dataset, xml + AuxiliaryXml(source.path),
                                     GDALGetRasterCount(dataset->get()) == channels, image);
    native.extras.colours.clear();
    // The encoder names itself here.
    image.metadata.items.erase("COMMENT");
  } else {
    array.sidecars.clear();
  }
  image.metadata.native = native;
  return array;
}

bool NamesCodestream(const Path& path) { return LowerName(path.extension()) != ".jp2"; }

int Adapt(const TensorInfo&, const Path& target, Metadata& metadata) {
  if (!NamesCodestream(target)) return Jpeg2000Format().capacity.keeps;
  metadata.native_format = "JP2";
  return 0;
}

void WithholdBoxes(Withheld what, Metadata& metadata) {
  auto* native = std::any_cast<Jpeg2000Native>(&metadata.native);
  if (native == nullptr) return;
  if (what == Withheld::kDescriptions) *native = {};
  // EXIF and XMP come in these. The XML of other boxes describes maps.
  for (std::string& box : native->boxes) {
    if (Slice(box, 4, 4) == "uuid" && !metadata.georeference) EraseLocation(box);
  }
}

absl::Status WriteJpeg2000(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const Jpeg2000Native native =
      output.native<Jpeg2000Native>() ? *output.native<Jpeg2000Native>() : Jpeg2000Native();
  const bool bare = NamesCodestream(output.target);
  const GdalScope scope;
  ASSIGN_OR_RETURN(const Dataset memory,
                   CreateDataset("", "MEM", info, static_cast<int>(info.channels), {}));
  if (!bare) WriteGdalMetadata(output, native.extras, memory);
  RETURN_IF_ERROR(WriteSamples(memory, output.tensor));
  std::vector<std::string> options = {"REVERSIBLE=YES", "QUALITY=100", "WRITE_METADATA=YES",
                                      bare ? "CODEC=J2K" : "CODEC=JP2"};
  if (const int bits = PackedBits(output.metadata)) options.push_back(absl::StrCat("NBITS=", bits));
  if (info.alpha_channel == info.channels - 1) options.emplace_back("ALPHA=YES");
  // Each further resolution halves both sides, which GDAL's default forgets of the shorter one.
  constexpr int kResolutions = 6;
  const auto shorter = static_cast<uint64_t>(std::ranges::min(info.shape));
  options.push_back(
      absl::StrCat("RESOLUTIONS=", std::min<int>(kResolutions, std::bit_width(shorter))));
  const MemoryFolder folder;
  Dataset copy(GDALCreateCopy(GDALGetDriverByName("JP2OpenJPEG"),
                              folder.PathOf(output.path.filename()).c_str(), memory.get(), FALSE,
                              NullTerminated(options).data(), nullptr, nullptr));
  const bool created = copy != nullptr;
  copy.reset();
  if (!created || scope.failed()) return CannotWrite(scope.message());
  RETURN_IF_ERROR(folder.SaveIn(output.path.parent_path()));
  if (bare || native.boxes.empty()) return absl::OkStatus();
  return AppendToFile(output.path, {native.boxes.begin(), native.boxes.end()}, /*gzip=*/false);
}

}  // namespace

bool IsJpeg2000(std::string_view bytes) {
  return bytes.starts_with(kSignature) || bytes.starts_with(kCodestream);
}

absl::StatusOr<Array> DecodeJpeg2000(std::string_view bytes, const ReadOptions& options) {
  // The library sets up every tile and component before it reads any, so sizes are checked first.
  const std::string_view sizes = Slice(bytes, bytes.find(kCodestream));
  const auto field = [&](size_t offset) -> int64_t { return Load<uint32_t>(sizes, offset, true); };
  const Dims claimed = {field(12) - field(20), field(8) - field(16),
                        Load<uint16_t>(sizes, 40, true)};
  if (sizes.size() < 42) return Damaged("it has no codestream");
  RETURN_IF_ERROR(CheckSize(claimed, sizeof(OPJ_INT32), options));
  RETURN_IF_ERROR(CheckPacking(Count(claimed) * 2, static_cast<double>(bytes.size()), options));
  const double tiles = Count(claimed) / std::max(1.0, Count({field(24), field(28)}));
  if (tiles > static_cast<double>(bytes.size()))
    return Damaged("it claims more tiles than it has bytes");

  std::string error;
  Cursor cursor{bytes};
  const Stream stream = OpenStream(cursor);
  const std::unique_ptr<opj_codec_t, decltype(&opj_destroy_codec)> codec(
      opj_create_decompress(bytes.starts_with(kSignature) ? OPJ_CODEC_JP2 : OPJ_CODEC_J2K),
      opj_destroy_codec);
  opj_set_error_handler(
      codec.get(),
      [](const char* message, void* first) {
        if (auto& kept = *static_cast<std::string*>(first); kept.empty())
          kept.assign(message, std::strcspn(message, "\n"));
      },
      &error);
  opj_dparameters_t parameters;
  opj_set_default_decoder_parameters(&parameters);
  opj_setup_decoder(codec.get(), &parameters);
  opj_codec_set_threads(codec.get(), bytes.size() > (1 << 20)
                                         ? static_cast<int>(std::thread::hardware_concurrency())
                                         : 0);
  opj_image_t* decoded = nullptr;
  const bool read = opj_read_header(stream.get(), codec.get(), &decoded) &&
                    opj_decode(codec.get(), stream.get(), decoded);
  const std::unique_ptr<opj_image_t, decltype(&opj_image_destroy)> owner(decoded,
                                                                         opj_image_destroy);
  if (!read || !error.empty()) return Damaged(error);
  const std::span<const opj_image_comp_t> components(decoded->comps, decoded->numcomps);
  if (components.empty() || std::ranges::any_of(components, [](const auto& c) {
        return c.data == nullptr || c.w == 0 || c.h == 0;
      }))
    return Damaged("a component has no samples");

  const opj_image_comp_t& first = components.front();
  opj_image_comp_t finest = std::ranges::min(components, {}, &opj_image_comp_t::dx);
  const opj_image_comp_t tallest = std::ranges::min(components, {}, &opj_image_comp_t::dy);
  finest.dy = tallest.dy;
  ASSIGN_OR_RETURN(const DataType type, Container(TypeOf(components)));
  ASSIGN_OR_RETURN(Array array,
                   NewRaster(type, tallest.h, finest.w, std::ssize(components), options));
  Image& image = array.image;
  const double top = std::exp2(std::ranges::max(components, {}, &opj_image_comp_t::prec).prec) - 1;
  for (int c = 0; c < std::ssize(components); ++c) {
    CopyComponent(components[c], finest, c, top, array);
    if (components[c].alpha != 0 && c > 0) image.info.alpha_channel = c;
  }
  if (Stored(type).kind == 'u' && top < FullScale(type)) image.metadata.levels = {type, 0, top};
  image.metadata.icc_profile = AsText(decoded->icc_profile_buf, decoded->icc_profile_len);
  const OPJ_COLOR_SPACE space = decoded->color_space;
  const bool three = components.size() - image.info.alpha_channel.has_value() == 3;
  image.metadata.rgb = three && space != OPJ_CLRSPC_GRAY;
  if (three && (space == OPJ_CLRSPC_SYCC ||
                (space <= OPJ_CLRSPC_UNSPECIFIED && components[1].dx > first.dx))) {
    YccToRgb(top, std::ssize(components), array);
  } else if (space == OPJ_CLRSPC_CMYK || space == OPJ_CLRSPC_EYCC) {
    image.warnings.emplace_back(
        "its colours are CMYK or e-sYCC and are not converted, so an output will not look the "
        "same");
  }
  return array;
}

const Format& Jpeg2000Format() {
  using enum DataType;
  static const Format format{"JPEG 2000",
                             {".jp2", ".j2k", ".j2c"},
                             {.types = {kUint8, kInt16, kUint16},
                              .max_channels = 16384,
                              .keeps = kKeepsNodata | kKeepsGeoreference | kKeepsBands |
                                       kKeepsBandNames | kKeepsScale | kKeepsItems},
                             [](const Source& source) { return IsJpeg2000(source.bytes); },
                             ReadJpeg2000,
                             WriteJpeg2000,
                             Adapt,
                             WithholdBoxes};
  return format;
}

}  // namespace hdfilter::formats
