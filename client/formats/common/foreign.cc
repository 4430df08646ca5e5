#include "client/formats/common/foreign.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "client/formats/common/bytes.h"
#include "client/formats/status.h"

namespace hdfilter::formats {
namespace {

using std::string_view_literals::operator""sv;

constexpr char kBioFormats[] = "convert it with Bio-Formats: bfconvert FILE out.ome.tif";
constexpr char kGdal[] = "convert it with gdal_translate FILE out.tif";
constexpr char kMagick[] = "convert it with ImageMagick: magick FILE out.png";

const ForeignFormat& Zarr() {
  static const ForeignFormat format{"a Zarr store",
                                    ".zarr ",
                                    {},
                                    "filter it with the Python package, or convert it with "
                                    "numpy.save('out.npy', zarr.open(FILE)[:])"};
  return format;
}

const std::vector<ForeignFormat>& ForeignFormats() {
  static const std::vector<ForeignFormat> formats = {
      CameraRaw(),
      Zarr(),
      {"an AVIF picture",
       ".avif ",
       {{4, "ftypavi"}, {16, "avif"}, {20, "avif"}},
       "convert it with avifdec FILE out.png"},
      {"a HEIC picture",
       ".heic .heif .hif ",
       {{4, "ftyphe"}, {4, "ftypmif1"}, {4, "ftypmsf1"}},
       "convert it with heif-convert FILE out.png"},
      {"a JPEG XL picture",
       ".jxl ",
       {{0, "\xff\x0a"}, {4, "JXL "}},
       "convert it with djxl FILE out.png"},
      {"a video",
       ".mp4 .mov .avi .mkv .webm ",
       {{4, "ftyp"}, {8, "AVI "}, {0, "\x1a\x45\xdf\xa3"}},
       "save its frames with ffmpeg -i FILE frames/%05d.png"},
      {"a Zeiss CZI file", ".czi ", {{0, "ZISRAWFILE"}}, kBioFormats},
      {"a Nikon ND2 file", ".nd2 ", {{0, "\xda\xce\xbe\x0a"}}, kBioFormats},
      {"a Leica LIF file", ".lif ", {}, kBioFormats},
      {"an Olympus microscope file",
       ".oib .oif .oir .vsi ",
       {{0, "OLYMPUSRAWFORMAT"}},
       kBioFormats},
      {"a Gatan DigitalMicrograph file", ".dm3 .dm4 ", {}, kBioFormats},
      {"a MetaImage file",
       ".mha .mhd ",
       {{0, "ObjectType"}},
       "convert it with SimpleITK.WriteImage(SimpleITK.ReadImage(FILE), 'out.nrrd')"},
      {"a FreeSurfer volume", ".mgh .mgz ", {}, "convert it with mri_convert FILE out.nii.gz"},
      {"an HDF4 file",
       ".hdf4 .h4 ",
       {{0, "\x0e\x03\x13\x01"}},
       "convert it with h4toh5 FILE out.h5"},
      {"a GRIB file", ".grib .grb .grib2 .grb2 ", {{0, "GRIB"}}, kGdal},
      {"an ERDAS Imagine file", "", {{0, "EHFA_HEADER_TAG"}}, kGdal},
      {"a NITF file", ".ntf .nitf ", {{0, "NITF"}}, kGdal},
      {"a GDAL virtual raster", ".vrt ", {{0, "<VRTDataset"}}, kGdal},
      {"an ESRI ASCII grid", ".asc ", {{0, "ncols"}, {0, "NCOLS"}}, kGdal},
      {"a GeoPackage", ".gpkg ", {{68, "GPKG"}}, kGdal},
      {"an ECW or MrSID file", ".ecw .sid ", {{0, "msid"}}, kGdal},
      {"a planetary PDS or ISIS file",
       ".cub ",
       {{0, "PDS_VERSION_ID"}, {0, "Object = IsisCube"}},
       kGdal},
      {"a GIF picture", ".gif ", {{0, "GIF8"}}, kMagick},
      {"a Photoshop document", ".psd .psb ", {{0, "8BPS"}}, kMagick},
      {"a PBM picture of single bits", ".pbm ", {}, kMagick},
      {"a TGA picture", ".tga ", {}, kMagick},
      {"a Radiance HDR picture",
       ".rgbe ",
       {{0, "#?RADIANCE"}, {0, "#?RGBE"}},
       "convert it with OpenImageIO: oiiotool FILE -o out.exr"},
      {"a PDF document",
       ".pdf ",
       {{0, "%PDF"}},
       "extract its pictures with pdfimages -png FILE out"},
      {"an archive",
       ".zip .tar .tgz .7z .bz2 .xz .zst .gz ",
       {{0, "PK\3\4"},
        {257, "ustar"},
        {0, "7z\xbc\xaf"},
        {0, "BZh"},
        {0,
         "\xfd"
         "7zXZ"},
        {0, "\x1f\x8b"}},
       "unpack it first"}};
  return formats;
}

}  // namespace

absl::Status ForeignFormat::Refusal() const {
  return Invalid("it is ", name, ", which cannot be read: ", advice);
}

const ForeignFormat& CameraRaw() {
  static const ForeignFormat format{
      "a camera raw file",
      ".dng .cr2 .cr3 .crw .nef .nrw .arw .raf .orf .rw2 .pef .srw .x3f .3fr .iiq ",
      {{0, "II*\0\x10\0\0\0CR"sv},
       {4, "ftypcrx "},
       {6, "HEAPCCDR"},
       {0, "FUJIFILMCCD-RAW"},
       {0, "IIRO"},
       {0, "IIRS"},
       {0, "MMOR"},
       {0, "IIU\0"sv},
       {0, "FOVb"},
       {0, "\0MRM"sv}},
      "develop it first, as with LibRaw's dcraw_emu -w -6 -T FILE"};
  return format;
}

const ForeignFormat* ForeignFormatOfContent(const Source& source) {
  if (source.bytes.empty()) {
    const auto holds = [&](const char* name) { return IsFile(source.path / name); };
    return std::ranges::any_of(std::array{".zarray", ".zgroup", "zarr.json"}, holds) ? &Zarr()
                                                                                     : nullptr;
  }
  for (const ForeignFormat& format : ForeignFormats()) {
    for (const auto& [offset, signature] : format.signatures) {
      if (Slice(source.bytes, offset).starts_with(signature)) return &format;
    }
  }
  return nullptr;
}

const ForeignFormat* ForeignFormatOfName(const Path& path) {
  if (!path.has_extension()) return nullptr;
  const std::string extension = LowerName(path.extension()) + " ";
  for (const ForeignFormat& format : ForeignFormats()) {
    if (absl::StrContains(format.extensions, extension)) return &format;
  }
  return nullptr;
}

}  // namespace hdfilter::formats
