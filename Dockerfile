FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
# For `scopegate version`: --build-arg COMMIT=$(git rev-parse HEAD)
ARG COMMIT
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w -X main.linkedCommit=$COMMIT" -o /out/scopegate ./cmd/scopegate
RUN install -d -m 0700 /out/lib/scopegate

FROM scratch
# The roots are for an upstream that is reached over TLS.
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /out/lib /var/lib
COPY --from=build /out/scopegate /scopegate
# A number, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
# A container's loopback is out of reach from outside it. The transport rule
# still refuses remote callers who come without TLS.
ENV SCOPEGATE_LISTEN=:18780 \
    SCOPEGATE_OPS_LISTEN=:18781 \
    SCOPEGATE_STATE_DIR=/var/lib/scopegate
EXPOSE 18780 18781
ENTRYPOINT ["/scopegate"]
