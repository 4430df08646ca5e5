// The headers of NIfTI-1 and NIfTI-2, with the standard's names. The fields that are only carried
// from input to output stand as plain bytes, in the order that the file has.

#ifndef HDFILTER_CLIENT_FORMATS_SCANS_NIFTI_HEADER_H_
#define HDFILTER_CLIENT_FORMATS_SCANS_NIFTI_HEADER_H_

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <string>

namespace hdfilter::formats::nifti {

enum Type {
  kUint8 = 2,
  kInt16 = 4,
  kInt32 = 8,
  kFloat32 = 16,
  kComplex64 = 32,
  kFloat64 = 64,
  kRgb24 = 128,
  kInt8 = 256,
  kUint16 = 512,
  kUint32 = 768,
  kInt64 = 1024,
  kUint64 = 1280,
  kFloat128 = 1536,
  kComplex128 = 1792,
  kComplex256 = 2048,
  kRgba32 = 2304,
};

// In xyzt_units, those of space take the lowest three bits.
enum Unit { kMetre = 1, kMillimetre = 2, kMicron = 3, kSpaceMask = 7, kSecond = 8 };

// The sform_code for the scanner's own coordinates.
inline constexpr int kScannerSpace = 1;

// As they are declared, both are the headers of new single files. Analyze has the first one's
// layout up to scl_inter, and no magic.
struct Header1 {
  static constexpr int kVersion = 1;

  int32_t sizeof_hdr = 348;
  char before_regular[34]{};
  char regular = 'r';
  char dim_info = 0;
  int16_t dim[8]{};
  char intent[12]{};
  int16_t intent_code = 0;
  int16_t datatype = kUint8;
  int16_t bitpix = 8;
  char slice_start[2]{};
  float pixdim[8]{};
  float vox_offset = 0;
  float scl_slope = 0;
  float scl_inter = 0;
  char slices[3]{};
  char xyzt_units = 0;
  char ranges_and_texts[128]{};
  int16_t qform_code = 0;
  int16_t sform_code = 0;
  float quatern[3]{};
  float qoffset[3]{};
  float srow[12]{};
  char intent_name[16]{};
  char magic[4] = "n+1";
};
static_assert(sizeof(Header1) == 348);

#pragma pack(push, 4)
struct Header2 {
  static constexpr int kVersion = 2;

  int32_t sizeof_hdr = 540;
  char magic[8] = {'n', '+', '2', '\0', '\r', '\n', '\032', '\n'};
  int16_t datatype = kUint8;
  int16_t bitpix = 8;
  int64_t dim[8]{};
  char intent[24]{};
  double pixdim[8]{};
  int64_t vox_offset = 0;
  double scl_slope = 0;
  double scl_inter = 0;
  char ranges_and_texts[152]{};
  int32_t qform_code = 0;
  int32_t sform_code = 0;
  double quatern[3]{};
  double qoffset[3]{};
  double srow[12]{};
  char slice_code[4]{};
  int32_t xyzt_units = 0;
  int32_t intent_code = 0;
  char rest[32]{};
};
#pragma pack(pop)
static_assert(sizeof(Header2) == 540);

// The version that the magic names, or 0 for Analyze.
template <class Header>
int VersionOf(const Header& header) {
  const char* magic = header.magic;
  const bool nifti = magic[0] == 'n' && (magic[1] == 'i' || magic[1] == '+') && magic[2] >= '1' &&
                     magic[2] <= '9' && magic[3] == '\0';
  return nifti ? magic[2] - '0' : 0;
}

// Turns the fields that are numbers here to the other byte order.
template <class Header>
void SwapByteOrder(Header& h) {
  const auto swap = [](void* field, size_t bytes, size_t count = 1) {
    for (char* at = static_cast<char*>(field); count-- > 0; at += bytes)
      std::reverse(at, at + bytes);
  };
  const size_t real = sizeof(h.scl_slope);
  swap(&h.sizeof_hdr, 4);
  swap(h.dim, sizeof(h.dim[0]), 8);
  swap(&h.intent_code, sizeof(h.intent_code));
  swap(&h.datatype, 2);
  swap(&h.bitpix, 2);
  swap(h.pixdim, real, 8);
  swap(&h.vox_offset, sizeof(h.vox_offset));
  swap(&h.scl_slope, real);
  swap(&h.scl_inter, real);
  swap(&h.xyzt_units, sizeof(h.xyzt_units));
  swap(&h.qform_code, sizeof(h.qform_code));
  swap(&h.sform_code, sizeof(h.sform_code));
  swap(h.quatern, real, 3);
  swap(h.qoffset, real, 3);
  swap(h.srow, real, 12);
}

// The three rows of the affine that the qform gives: a rotation by the unit quaternion (a, b, c, d)
// of the voxel's steps. pixdim[0] below 0 mirrors the third step.
template <class Header>
std::array<double, 12> AffineOfQform(const Header& h) {
  double b = h.quatern[0], c = h.quatern[1], d = h.quatern[2];
  const double norm = b * b + c * c + d * d;
  // Within the rounding of float32, it is half a turn.
  const bool half_turn = 1 - norm < 1e-7;
  const double a = half_turn ? 0 : std::sqrt(1 - norm);
  if (half_turn) {
    for (double* part : {&b, &c, &d}) *part /= std::sqrt(norm);
  }
  const double turn[3][3] = {
      {a * a + b * b - c * c - d * d, 2 * (b * c - a * d), 2 * (b * d + a * c)},
      {2 * (b * c + a * d), a * a + c * c - b * b - d * d, 2 * (c * d - a * b)},
      {2 * (b * d - a * c), 2 * (c * d + a * b), a * a + d * d - b * b - c * c}};
  std::array<double, 12> affine{};
  for (int row = 0; row < 3; ++row) {
    for (int axis = 0; axis < 3; ++axis) {
      const double step = h.pixdim[axis + 1] > 0 ? h.pixdim[axis + 1] : 1;
      affine[4 * row + axis] = turn[row][axis] * (axis == 2 && h.pixdim[0] < 0 ? -step : step);
    }
    affine[4 * row + 3] = h.qoffset[row];
  }
  return affine;
}

// For a message about a type that is not read.
inline std::string NameOfUnreadType(int type) {
  if (type == kComplex64) return "COMPLEX64";
  if (type == kComplex128) return "COMPLEX128";
  if (type == kComplex256) return "COMPLEX256";
  return type == kFloat128 ? "FLOAT128" : "number " + std::to_string(type);
}

}  // namespace hdfilter::formats::nifti

#endif  // HDFILTER_CLIENT_FORMATS_SCANS_NIFTI_HEADER_H_
