FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release --package treepir

FROM debian:bookworm-slim
COPY --from=build /source/target/release/treepir /usr/bin/treepir
RUN install -d -o 65532 -g 65532 /var/lib/treepir
USER 65532:65532
WORKDIR /var/lib/treepir
VOLUME /var/lib/treepir
EXPOSE 4433/udp 9464/tcp
ENTRYPOINT ["treepir"]
CMD ["serve", "store", "--listen", "0.0.0.0:4433", "--key", "replica.key"]
