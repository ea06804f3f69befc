version: v2
inputs:
  - directory: ../../protos
plugins:
  - local: [go, tool, protoc-gen-go]
    out: .
    opt: module=orderloom
  - local: [go, tool, protoc-gen-go-grpc]
    out: .
    opt: module=orderloom
