// The work that a request to the gateway cannot do without, in one warm process. For each line
// "OPERATION INPUT OUTPUT" it prints the seconds to decode, to filter and to encode.

#include <chrono>
#include <iostream>
#include <string>
#include <utility>

#include "client/formats/formats.h"
#include "hdfilter/filter.h"

int main() {
  using Clock = std::chrono::steady_clock;
  namespace formats = hdfilter::formats;
  for (std::string operation, input, output; std::cin >> operation >> input >> output;) {
    // As gateway.py asks for them.
    hdfilter::Options options{.operation = hdfilter::Denoise{}};
    if (operation == "bilateral") options.operation = hdfilter::Bilateral{{5}, {50}};
    auto lap = [last = Clock::now()]() mutable {
      const Clock::time_point start = std::exchange(last, Clock::now());
      std::cout << std::chrono::duration<double>(last - start).count() << ' ';
    };
    const formats::Image image = formats::Read(input).value();
    lap();
    const hdfilter::Result result = hdfilter::Filter({.input = image.view()}, options).value();
    lap();
    const formats::Staging file =
        formats::Stage(output, result.output.view(), image.metadata).value();
    lap();
    std::cout << '\n' << std::flush;
  }
}
