# Pebble depends on Go's internals, so the builder is pinned to one release.
ARG GO_IMAGE=golang:1.26.8-bookworm

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY . .
RUN deploy/build-static /out/kauri
# A new volume takes its owner from the folder that it is mounted on.
RUN mkdir -p /empty/data && for i in 0 1 2 3 4 5 6; do mkdir -p /empty/network/replica-$i; done
# A large import from a pipe needs /tmp, and HTTPS needs the public authorities.
RUN mkdir -p /base/etc/ssl/certs && mkdir -m 1777 /base/tmp && cp /etc/ssl/certs/ca-certificates.crt /base/etc/ssl/certs/

FROM scratch
COPY --from=build /base/ /
COPY --from=build /out/kauri /usr/bin/kauri
COPY --from=build --chown=65532:65532 /empty/data /data
COPY --from=build --chown=65532:65532 /empty/network /network
USER 65532:65532
EXPOSE 8080/tcp 9080/udp
ENTRYPOINT ["/usr/bin/kauri"]
CMD ["run", "--dir", "/data"]
