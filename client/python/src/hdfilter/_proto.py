"""The API's messages, made at run time from filter.binpb, the compiled filter.proto.

Unlike generated code, this works with every version of protobuf, and cannot clash with stubs that
the application generates. `./dev build` compiles the file again after a change to the .proto.
"""

from importlib import resources
from typing import Any, TypeAlias

from google.protobuf import descriptor_pb2, message_factory

Message: TypeAlias = Any

SERVICE = "/hdfilter.v1.FilterService/"

_compiled = resources.files("hdfilter").joinpath("filter.binpb").read_bytes()
_classes = message_factory.GetMessages(descriptor_pb2.FileDescriptorSet.FromString(_compiled).file)


def message(name: str, /, **fields: Any) -> Message:
    return _classes[f"hdfilter.v1.{name}"](**fields)


def serialize(name: str, /, **fields: Any) -> bytes:
    serialized: bytes = message(name, **fields).SerializeToString()
    return serialized


def parse(name: str, serialized: bytes) -> Message:
    return _classes[f"hdfilter.v1.{name}"].FromString(serialized)
