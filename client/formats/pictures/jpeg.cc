// JPEG, through libjpeg-turbo. CMYK is converted to RGB.

#include <csetjmp>
#include <cstdio>
#include <cstdlib>

// clang-format off: jerror.h needs jpeglib.h, which needs <cstdio>.
#include <jerror.h>
#include <jpeglib.h>
// clang-format on

#include <algorithm>
#include <cmath>

#include "absl/cleanup/cleanup.h"
#include "client/formats/common/samples.h"
#include "client/formats/common/units.h"
#include "client/formats/format.h"
#include "client/formats/pictures/exif.h"
#include "client/formats/pictures/location.h"

namespace hdfilter::formats {
namespace {

constexpr size_t kMaxMarkerSize = 65533;
// Encoders pad the last scan by less than this before the end marker.
constexpr size_t kEndReach = 64;

constexpr std::string_view kXmpPrefix("http://ns.adobe.com/xap/1.0/\0", 29);

struct Marker {
  int code;
  std::string data;
};

struct JpegNative {
  uint8_t density_unit;
  uint16_t x_density, y_density;
  std::vector<Marker> markers{};
};

// Turns libjpeg's errors, and its warnings that pixels are lost, into a result.
class Errors : public jpeg_error_mgr {
 public:
  Errors() {
    jpeg_std_error(this);
    error_exit = Fail;
    emit_message = [](j_common_ptr codec, int level) {
      const int code = codec->err->msg_code;
      if (level < 0 && code == JWRN_JPEG_EOF) static_cast<Errors*>(codec->err)->ran_out_ = true;
      if (level < 0 &&
          (code == JWRN_HIT_MARKER || code == JWRN_HUFF_BAD_CODE || code == JWRN_MUST_RESYNC)) {
        Fail(codec);
      }
    };
  }

  // `calls` must create no object that has a destructor.
  template <class Calls>
  bool Succeeds(Calls calls) {
    if (setjmp(jump_) != 0) return false;
    calls();
    return true;
  }

  std::string message() const { return message_; }

  // Whether the library looked past the end of the file, which it does before it needs to.
  bool ran_out() const { return ran_out_; }

 private:
  static void Fail(j_common_ptr codec) {
    auto* errors = static_cast<Errors*>(codec->err);
    errors->format_message(codec, errors->message_);
    std::longjmp(errors->jump_, 1);
  }

  std::jmp_buf jump_{};
  bool ran_out_ = false;
  char message_[JMSG_LENGTH_MAX] = {};
};

// Adobe's programs store 255 for no ink.
void CmykToRgb(std::span<const JSAMPLE> inks, bool inverted, JSAMPLE* rgb) {
  const auto light = [&](size_t i) { return inverted ? inks[i] : 255 - inks[i]; };
  for (size_t i = 0; i < inks.size(); i += 4) {
    for (int c = 0; c < 3; ++c) *rgb++ = (light(i + c) * light(i + 3) + 127) / 255;
  }
}

// Whether a file without an end marker still had all its scans. Arithmetic coding cannot tell.
bool HadEveryScan(const jpeg_decompress_struct& jpeg) {
  for (int c = 0; c < jpeg.num_components; ++c) {
    if (jpeg.comp_info[c].quant_table == nullptr) return false;
    if (jpeg.progressive_mode && std::ranges::count(jpeg.coef_bits[c], 0) != DCTSIZE2) return false;
  }
  return !jpeg.arith_code;
}

absl::Status ReadMarkers(const jpeg_decompress_struct& jpeg, Array& array) {
  Metadata& metadata = array.image.metadata;
  JpegNative native{jpeg.density_unit, jpeg.X_density, jpeg.Y_density};
  if (jpeg.density_unit == 1 || jpeg.density_unit == 2) {
    const double per_inch = jpeg.density_unit == 1 ? 1 : 100 * kMetresPerInch;
    SetResolution(jpeg.X_density * per_inch, jpeg.Y_density * per_inch, metadata);
  }
  std::string_view exif;
  std::vector<std::string> carried;
  for (jpeg_saved_marker_ptr marker = jpeg.marker_list; marker; marker = marker->next) {
    const std::string_view data = AsText(marker->data, marker->data_length);
    const int app = marker->marker - JPEG_APP0;
    if ((app == 0 && (data.starts_with("JFIF") || data.starts_with("JFXX"))) ||
        (app == 2 && data.starts_with("ICC_PROFILE")) || (app == 14 && data.starts_with("Adobe")))
      continue;
    if (app == 1 && data.starts_with(kExifPrefix) && exif.empty()) {
      exif = data;
    } else if (app == 1 && data.starts_with(kXmpPrefix) && metadata.xmp.empty()) {
      metadata.xmp = data.substr(kXmpPrefix.size());
    } else if (app == 2 &&
               (data.starts_with("MPF") || data.starts_with("urn:iso:std:iso:ts:21496"))) {
      NoteDropped("further pictures (a gain map for HDR, a depth map, a preview or a second view)",
                  metadata);
    } else if (app == 11 && data.starts_with("JP")) {
      NoteDropped("content credentials or JPEG XT layers", metadata);
    } else {
      native.markers.push_back({marker->marker, std::string(data)});
      carried.push_back(marker->marker == JPEG_COM
                            ? "COM (a comment)"
                            : absl::StrCat("APP", app, app == 13 ? " (IPTC)" : ""));
    }
  }
  if (metadata.xmp.find("hdr-gain-map") != std::string::npos && metadata.dropped.empty())
    NoteDropped("gain map for HDR", metadata);
  NoteCarried(ListParts("JPEG marker", carried), metadata);
  metadata.native = std::move(native);
  return ApplyExif(exif, array);
}

bool Recognize(const Source& source) { return source.bytes.starts_with("\xff\xd8\xff"); }

absl::StatusOr<Array> ReadJpeg(const Source& source, const ReadOptions& options) {
  Errors errors;
  jpeg_decompress_struct jpeg{};
  jpeg.err = &errors;
  JOCTET* profile = nullptr;
  unsigned int profile_size = 0;
  const absl::Cleanup destroy = [&] {
    jpeg_destroy_decompress(&jpeg);
    std::free(profile);
  };
  const auto read_header = [&] {
    jpeg_create_decompress(&jpeg);
    jpeg_mem_src(&jpeg, reinterpret_cast<const JOCTET*>(source.bytes.data()), source.bytes.size());
    for (int app = 0; app < 16; ++app) jpeg_save_markers(&jpeg, JPEG_APP0 + app, 0xffff);
    jpeg_save_markers(&jpeg, JPEG_COM, 0xffff);
    jpeg_read_header(&jpeg, TRUE);
    jpeg_read_icc_profile(&jpeg, &profile, &profile_size);
  };
  if (!errors.Succeeds(read_header)) return Damaged(errors.message());

  const bool cmyk = jpeg.out_color_space == JCS_CMYK;
  const int channels = cmyk ? 3 : jpeg.num_components;
  ASSIGN_OR_RETURN(Array array, NewRaster(DataType::kUint8, jpeg.image_height, jpeg.image_width,
                                          channels, options));
  RETURN_IF_ERROR(CheckPacking(Count(array.layout().dims), source.bytes.size(), options));
  std::vector<JSAMPLE> inks(4 * jpeg.image_width);
  const auto read_rows = [&] {
    jpeg_start_decompress(&jpeg);
    for (auto* row = reinterpret_cast<JSAMPLE*>(array.image.samples.get());
         jpeg.output_scanline < jpeg.output_height; row += array.strides[0]) {
      JSAMPLE* decoded = cmyk ? inks.data() : row;
      jpeg_read_scanlines(&jpeg, &decoded, 1);
      if (cmyk) CmykToRgb(inks, jpeg.saw_Adobe_marker, row);
    }
  };
  if (!errors.Succeeds(read_rows)) return Damaged(errors.message());
  if (errors.ran_out() && !HadEveryScan(jpeg)) return Damaged("it ends before its last scan");

  Metadata& metadata = array.image.metadata;
  metadata.rgb = channels == 3;

  if (cmyk) {
    array.image.warnings.push_back(absl::StrCat("it is converted from CMYK to RGB",
                                                profile ? ", and its colour profile is lost" : ""));
  } else {
    metadata.icc_profile = AsText(profile, profile_size);
  }
  RETURN_IF_ERROR(ReadMarkers(jpeg, array));
  // Phones append videos, depth maps and notes of their own.
  std::string_view rest =
      errors.ran_out() ? "" : AsText(jpeg.src->next_input_byte, jpeg.src->bytes_in_buffer);
  if (const size_t end = rest.substr(0, kEndReach).find("\xff\xd9");
      jpeg.unread_marker != JPEG_EOI && !jpeg_input_complete(&jpeg) &&
      end != std::string_view::npos)
    rest.remove_prefix(end + 2);
  if (rest.find_first_not_of(std::string_view("\0\xff", 2)) != std::string_view::npos) {
    NoteDropped(absl::StrCat(rest.size(), " bytes that follow the picture"), metadata);
  }
  return array;
}

// A marker holds 64 KiB at most.
int Adapt(const TensorInfo&, const Path&, Metadata& metadata) {
  int keeps = JpegFormat().capacity.keeps;
  if (kExifPrefix.size() + metadata.exif.size() > kMaxMarkerSize) keeps &= ~kKeepsExif;
  if (kXmpPrefix.size() + metadata.xmp.size() > kMaxMarkerSize) keeps &= ~kKeepsXmp;
  return keeps;
}

void WithholdMarkers(Withheld what, Metadata& metadata) {
  auto* native = std::any_cast<JpegNative>(&metadata.native);
  if (native == nullptr) return;
  if (what == Withheld::kDescriptions) native->markers.clear();
  for (Marker& marker : native->markers) EraseLocation(marker.data);
}

absl::Status WriteJpeg(const Output& output) {
  const TensorInfo& info = output.tensor.info;
  const std::string& profile = output.metadata.icc_profile;
  const auto* native = output.native<JpegNative>();
  std::vector<Marker> markers;
  for (const auto& [prefix, data] :
       {std::pair(kExifPrefix, output.metadata.exif), std::pair(kXmpPrefix, output.metadata.xmp)}) {
    if (!data.empty() && prefix.size() + data.size() <= kMaxMarkerSize)
      markers.push_back({JPEG_APP0 + 1, std::string(prefix) + data});
  }
  if (native != nullptr)
    markers.insert(markers.end(), native->markers.begin(), native->markers.end());
  Errors errors;
  jpeg_compress_struct jpeg{};
  jpeg.err = &errors;
  std::FILE* file = std::fopen(output.path.c_str(), "wb");
  if (file == nullptr) return WriteError(errno);
  const auto bytes = [](const auto& text) { return reinterpret_cast<const JOCTET*>(text.data()); };
  const auto write = [&] {
    jpeg_create_compress(&jpeg);
    jpeg_stdio_dest(&jpeg, file);
    jpeg.image_height = info.shape[0];
    jpeg.image_width = info.shape[1];
    jpeg.input_components = info.channels;
    jpeg.in_color_space = info.channels == 1 ? JCS_GRAYSCALE : JCS_RGB;
    jpeg_set_defaults(&jpeg);
    jpeg_set_quality(&jpeg, output.options.jpeg_quality, TRUE);
    // Subsampled colour would blur the edges that the filter kept.
    jpeg.comp_info[0].h_samp_factor = jpeg.comp_info[0].v_samp_factor = 1;
    if (const auto& dots = output.metadata.dots_per_inch) {
      jpeg.density_unit = 1;
      jpeg.X_density = std::clamp<int64_t>(std::llround((*dots)[0]), 1, UINT16_MAX);
      jpeg.Y_density = std::clamp<int64_t>(std::llround((*dots)[1]), 1, UINT16_MAX);
    } else if (native != nullptr) {
      jpeg.density_unit = native->density_unit;
      jpeg.X_density = native->x_density;
      jpeg.Y_density = native->y_density;
    }
    jpeg_start_compress(&jpeg, TRUE);
    for (const Marker& marker : markers)
      jpeg_write_marker(&jpeg, marker.code, bytes(marker.data), marker.data.size());
    if (!profile.empty()) jpeg_write_icc_profile(&jpeg, bytes(profile), profile.size());
    for (auto* row = const_cast<JSAMPLE*>(bytes(output.tensor.bytes));
         jpeg.next_scanline < jpeg.image_height; row += info.shape[1] * info.channels) {
      jpeg_write_scanlines(&jpeg, &row, 1);
    }
    jpeg_finish_compress(&jpeg);
  };
  const bool written = errors.Succeeds(write);
  jpeg_destroy_compress(&jpeg);
  if (std::fclose(file) != 0) return WriteError(errno);
  return written ? absl::OkStatus() : CannotWrite(errors.message());
}

}  // namespace

const Format& JpegFormat() {
  static const Format format{"JPEG",
                             {".jpg", ".jpeg"},
                             {.types = {DataType::kUint8},
                              .max_channels = 3,
                              .max_extent = JPEG_MAX_DIMENSION,
                              .two_channels = false,
                              .keeps = kKeepsProfile | kKeepsExif | kKeepsXmp | kKeepsResolution,
                              .full_range = true},
                             Recognize,
                             ReadJpeg,
                             WriteJpeg,
                             Adapt,
                             WithholdMarkers};
  return format;
}

}  // namespace hdfilter::formats
