# From the project's root: docker build --file deploy/Dockerfile --tag rectivol:0.1.0 .

FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/src/target \
    cargo build --locked --release --bin rectivol && strip -o /rectivol target/release/rectivol

# librdkafka, OpenSSL and the time zones are compiled in. This adds glibc and CA certificates, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /rectivol /usr/local/bin/rectivol
USER 65532:65532
EXPOSE 9464
ENTRYPOINT ["/usr/local/bin/rectivol"]
CMD ["run"]
