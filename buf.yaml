version: v2
modules:
  - path: protos
    lint:
      use: [STANDARD, COMMENT_FIELD, COMMENT_MESSAGE, COMMENT_RPC, COMMENT_SERVICE, COMMENT_ENUM]
      # The four services share their Solve and Check messages, and return resources as Google's AIPs do.
      except: [RPC_REQUEST_RESPONSE_UNIQUE, RPC_REQUEST_STANDARD_NAME, RPC_RESPONSE_STANDARD_NAME]
    breaking:
      use: [FILE]
      # The first release set neither. Go cannot generate without one, and Java's equals its default.
      except: [FILE_SAME_GO_PACKAGE, FILE_SAME_JAVA_PACKAGE]
  # Google's protos, copied from the installed packages by `make protos`.
  - path: build/imports
    lint:
      ignore: [build/imports]
    breaking:
      ignore: [build/imports]
