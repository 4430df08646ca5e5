#include <random>
#include <string>

#include "gmock/gmock.h"
#include "google/protobuf/text_format.h"
#include "gtest/gtest.h"
#include "proto/convert.h"
#include "proto/wire.h"

namespace hdfilter::proto {
namespace {

template <class Message>
Message FromText(const std::string& text) {
  Message message;
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, &message));
  return message;
}

template <class Message>
void ExpectRoundTrip(const std::string& text) {
  const auto message = FromText<Message>(text);
  const auto converted = FromProto(message);
  ASSERT_TRUE(converted.ok()) << converted.status();
  EXPECT_EQ(ToProto(*converted).DebugString(), message.DebugString());
}

TEST(Convert, EveryOptionSurvivesTheRoundTrip) {
  const std::string common = R"(
    method: METHOD_NYSTROM target_psnr_db: 41 range_kernel: RANGE_KERNEL_LORENTZ
    border: BORDER_REPLICATE extra_sigma: [2, 3] landmarks: 5 output_type: DATA_TYPE_INT16
    landmark_selection: LANDMARK_SELECTION_UNIFORM peak: 7 seed: 18446744073709551615
    monte_carlo { sample_ratio: 0.5 whole_image: true column_normalization: false }
    region { offset: [1, 2] shape: [3, 4] } calibrate_only: true fill: true upsample: true
    calibration { peak: 9 empty_channels: 1 empty_guide_channels: 2 empty_extra_guide_channels: 3
                  patch_basis: [0.5, 1] denoise_model: 6 sigma_range: 7 } assess: true)";
  ExpectRoundTrip<v1::Options>("bilateral { sigma_space: 1 sigma_range: 2 radius: 3 }" + common);
  ExpectRoundTrip<v1::Options>(
      "nlm { sigma_range: 4 patch_radius: 0 search_radius: 2 pca_dims: 1 }" + common);
  ExpectRoundTrip<v1::Options>(
      "nlm { patch_radius: 3 search_radius: 9 pca_dims: 1 patch_radii: [0, 1] search_radii: 2 }" +
      common);
  ExpectRoundTrip<v1::Options>("bilateral { auto_sigma_range: true }" + common);
  ExpectRoundTrip<v1::Options>(
      "nlm { patch_radius: 0 search_radius: 2 pca_dims: 1 auto_sigma_range: true }" + common);
  ExpectRoundTrip<v1::Options>(
      "denoise { strength: 1 keep_flux: true bayer: true gain: 2 read_noise: 0 black_level: 3 "
      "output: DENOISE_OUTPUT_RESIDUAL }" +
      common);
  ExpectRoundTrip<v1::Options>("denoise { noise_sigma: [1, 2] strength: 3 }" + common);
  ExpectRoundTrip<v1::Options>(
      "denoise { strength: 1 noise_model: NOISE_MODEL_SPECKLE despike: true }" + common);
}

TEST(Convert, EveryReportFieldSurvivesTheRoundTrip) {
  ExpectRoundTrip<v1::Report>(R"(
    operation: "nlm" method: "monte-carlo" shape: [2, 3] channels: 4 axes: "yxc" valid_samples: 5
    parameters { sigma_space: 1 sigma_range: 2 radius: 3 halo: 4 patch_radius: 5 pca_dims: 6
                 target_psnr_db: 7 landmarks: 8 direct_share: 9 sample_ratio: 10 noise_sigma: 11
                 subspace_dims: 12 noise_summary: "some" patch_radii: [0, 5]
                 routes { name: "a" share: 0.75 } routes { name: "b" share: 0.25 }
                 noise_varies: true noise_spacing: 2
                 noise { model: "poisson" correlation: 1 gain: 2 variance_at_zero: 3 looks: 4
                         striped_columns: 5 dead_columns: 6 } }
    error { psnr_db: 1 psnr_lower_db: 2 rmse: 3 peak: 4 samples: 5 max_sampled: 6 quantization: 0 }
    timing { queue_seconds: 1 compute_seconds: 2 stages { name: "guide" seconds: 3 } }
    warnings: ["one", "two"] calibration { peak: 1 } request_id: "id"
    filled_pixels: 7 unfilled_pixels: 8 residual { level: 1 structure: 2 }
    assessment { psnr_db: 1 rmse: 2 margin_db: 3 })");
}

TEST(Convert, EveryTensorFieldSurvivesTheRoundTrip) {
  const auto message = FromText<v1::TensorInfo>(
      "type: DATA_TYPE_UINT16 shape: [1, 2, 3] channels: 4 nodata: 0 pass_through_channels: [1, 2]"
      " alpha_channel: 0");
  EXPECT_EQ(ToProto(FromProto(message, "input").value()).DebugString(), message.DebugString());
}

TEST(Convert, UnsetFieldsTakeTheDefaultsThatTheProtoNames) {
  EXPECT_EQ(ToProto(FromProto(FromText<v1::Options>("nlm {}")).value()).DebugString(),
            FromText<v1::Options>(R"(
              nlm { patch_radius: 3 search_radius: 10 pca_dims: 25 }
              method: METHOD_AUTO target_psnr_db: 50 range_kernel: RANGE_KERNEL_GAUSSIAN
              border: BORDER_REFLECT landmarks: 16 landmark_selection: LANDMARK_SELECTION_K_MEANS
              monte_carlo { sample_ratio: 0.1 column_normalization: true })")
                .DebugString());
}

// The conversion counts on the two sides listing their values in the same order.
TEST(Convert, EnumValuesKeepTheirMeaning) {
  const auto constant = [](std::string name, std::string_view value) {
    for (const char letter : value) name += letter == '-' ? '_' : std::toupper(letter);
    return name;
  };
  for (int number = 0; number < v1::DataType_MAX; ++number) {
    const auto type = static_cast<DataType>(number);
    EXPECT_EQ(v1::DataType_Name(ToProto(TensorInfo{.type = type}).type()),
              constant("DATA_TYPE_", Name(type)));
  }
  for (int number = 0; number < v1::Method_MAX; ++number) {
    const auto method = static_cast<Method>(number);
    EXPECT_EQ(v1::Method_Name(ToProto(Options{.method = method}).method()),
              constant("METHOD_", Name(method)));
  }
}

TEST(Convert, RegionBeyond32BitsDoesNotWrapIntoTheImage) {
  const Options options{.region = Region{.offset = {int64_t{1} << 32}, .shape = {1}}};
  EXPECT_EQ(ToProto(options).region().offset(0), INT32_MAX);
}

grpc::ByteBuffer InPieces(const std::string& bytes, std::mt19937& random) {
  std::vector<grpc::Slice> pieces;
  for (size_t at = 0; at < bytes.size(); at += pieces.back().size()) {
    pieces.emplace_back(bytes.substr(at, 1 + random() % (at < 8 ? 2 : 5000)));
  }
  return {pieces.data(), pieces.size()};
}

TEST(Wire, ChunksAgreeWithTheGeneratedCodeHoweverTheyAreSplit) {
  std::mt19937 random(1);
  for (const size_t size : {0, 1, 9, 127, 128, 16383, 16384, 1 << 20}) {
    v1::FilterStreamRequest sent;
    sent.mutable_chunk()->resize(size);
    for (char& byte : *sent.mutable_chunk()) byte = static_cast<char>(random());

    v1::FilterStreamRequest received;
    grpc::ByteBuffer buffer = SerializeChunk(sent.kChunkFieldNumber, grpc::Slice(sent.chunk()));
    ASSERT_TRUE(Parse(buffer, received).ok());
    EXPECT_EQ(received.SerializeAsString(), sent.SerializeAsString());

    // The second ends with field 15, which this version does not know.
    for (const char* suffix : {"", "\x78\x01"}) {
      buffer = InPieces(sent.SerializeAsString() + suffix, random);
      Chunk chunk = ParsePart(buffer, received).value().value();
      std::string samples(chunk.size(), 0);
      std::span<std::byte> unfilled = std::as_writable_bytes(std::span(samples));
      chunk.MoveTo(unfilled);
      EXPECT_EQ(samples, sent.chunk());
    }
  }
}

TEST(Wire, ChunkShorterThanItsLengthIsInvalid) {
  const grpc::Slice slice(std::string("\x12\x05xyz"));
  grpc::ByteBuffer buffer(&slice, 1);
  v1::FilterStreamRequest message;
  EXPECT_TRUE(absl::IsInvalidArgument(ParsePart(buffer, message).status()));
}

}  // namespace
}  // namespace hdfilter::proto
