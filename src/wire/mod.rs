//! Protobuf, Arrow and JSON messages.
