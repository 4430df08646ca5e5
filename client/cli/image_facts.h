// What `info` says of a file, in the order in which it does.

#ifndef HDFILTER_CLIENT_CLI_IMAGE_FACTS_H_
#define HDFILTER_CLIENT_CLI_IMAGE_FACTS_H_

#include <vector>

#include "client/cli/facts.h"
#include "client/formats/image.h"
#include "hdfilter/report.h"

namespace hdfilter::cli {

void AddLayoutFacts(const formats::Image& image, std::vector<Fact>& facts);
// This one reads every sample.
void AddExtentFacts(const formats::Image& image, std::vector<Fact>& facts);
void AddChannelFacts(const TensorInfo& info, std::vector<Fact>& facts);
void AddNoiseFacts(const Parameters& found, std::vector<Fact>& facts);
void AddMetadataFacts(const formats::Metadata& metadata, std::vector<Fact>& facts);

// The request whose report has the parameters for AddNoiseFacts.
Options NoiseEstimation();

}  // namespace hdfilter::cli

#endif  // HDFILTER_CLIENT_CLI_IMAGE_FACTS_H_
