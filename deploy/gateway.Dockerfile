# `hdfilter serve`. It is apart from the server's image, which has no codec, and takes Debian's
# codecs for their security updates.
ARG BASE=debian:12-slim

FROM ${BASE} AS build
ENV DEBIAN_FRONTEND=noninteractive
WORKDIR /source
COPY scripts/packages/server.txt scripts/packages/client.txt ./
RUN apt-get update \
 && grep -hv '^#' server.txt client.txt | xargs apt-get install -y --no-install-recommends dpkg-dev file
COPY . .
# The package knows which libraries the program needs at run time.
RUN cmake -B /build -G Ninja -DHDFILTER_BUILD_PYTHON=OFF -DHDFILTER_BUILD_TESTS=OFF \
 && ninja -C /build -j "$(nproc)" package \
 && cp /build/hdfilter_*.deb /hdfilter.deb

FROM ${BASE}
COPY --from=build /hdfilter.deb /tmp/
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /tmp/hdfilter.deb \
 && apt-get clean \
 && rm -rf /tmp/hdfilter.deb /var/lib/apt/lists/*
USER 65532:65532
ENV HDFILTER_HTTP=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["hdfilter", "serve"]
