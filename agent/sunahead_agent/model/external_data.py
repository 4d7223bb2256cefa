"""Finds out whether an ONNX file refers to other files, before the runtime can open them.

The agent has no `onnx` package, so this walks the protobuf itself, down every field that can hold a tensor.
"""

from collections.abc import Iterator

NESTED = {
    "ModelProto": {7: "GraphProto", 20: "TrainingInfoProto", 25: "FunctionProto"},
    "TrainingInfoProto": {1: "GraphProto", 2: "GraphProto"},
    "FunctionProto": {7: "NodeProto", 11: "AttributeProto"},
    "GraphProto": {1: "NodeProto", 5: "TensorProto", 15: "SparseTensorProto"},
    "NodeProto": {5: "AttributeProto"},
    "AttributeProto": {
        5: "TensorProto",
        6: "GraphProto",
        10: "TensorProto",
        11: "GraphProto",
        22: "SparseTensorProto",
        23: "SparseTensorProto",
    },
    "SparseTensorProto": {1: "TensorProto", 2: "TensorProto"},
    "TensorProto": {},
}
"""By message of onnx.proto, the numbers of the fields that lead to a tensor."""
_EXTERNAL_DATA, _DATA_LOCATION, _OP_TYPE = 13, 14, 4
"""The numbers of two fields of a TensorProto, and of one of a NodeProto."""
_VARINT, _BYTES = 0, 2
"""Protobuf's wire types for a number and for a run of bytes."""
_FIXED_SIZES = {1: 8, 5: 4}
"""Its other wire types, with their lengths in bytes."""


def has_external_data(data: bytes) -> bool:
    """Raises ValueError where `data` is not protobuf."""
    waiting = [("ModelProto", memoryview(data))]
    while waiting:
        kind, message = waiting.pop()
        for number, value in _fields(message):
            if kind == "TensorProto" and (number == _EXTERNAL_DATA or (number == _DATA_LOCATION and value)):
                return True
            if isinstance(value, memoryview):
                if kind == "NodeProto" and number == _OP_TYPE and bytes(value) == b"EPContext":
                    return True  # onnxruntime's own operator, which names a compiled file
                if number in NESTED[kind]:
                    waiting.append((NESTED[kind][number], value))
    return False


def _fields(message: memoryview) -> Iterator[tuple[int, int | memoryview]]:
    """Yield the number and the value of each of a message's fields, other than those of fixed size."""
    place = 0
    while place < len(message):
        tag, place = _varint(message, place)
        form = tag & 7
        if tag >> 32 or form not in (_VARINT, _BYTES, *_FIXED_SIZES):
            raise ValueError("a field of unknown form")
        if form in _FIXED_SIZES:
            place += _FIXED_SIZES[form]
            continue
        value, place = _varint(message, place)
        if form == _VARINT:
            yield tag >> 3, value
        else:
            yield tag >> 3, message[place : place + value]
            place += value
    if place > len(message):
        raise ValueError("a field is cut short")


def _varint(message: memoryview, place: int) -> tuple[int, int]:
    """Read a number of up to ten bytes, seven bits to each, and return it with the place after it."""
    value = 0
    for count, byte in enumerate(message[place : place + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, place + count + 1
    raise ValueError("a number is cut short")
