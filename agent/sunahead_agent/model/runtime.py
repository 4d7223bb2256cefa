"""The one module that imports onnxruntime."""

import os
from collections.abc import Mapping

# Nothing but this, set before the import, stops the runtime's telemetry.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

import onnxruntime

from sunahead_agent.arrays import Floats


class Graph:
    """An ONNX graph, run on one thread and with as little memory as the runtime allows."""

    def __init__(self, data: bytes) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = False
        options.log_severity_level = 4  # its errors reach us as exceptions
        # Its other format, which it would detect, is not searched for outside files.
        options.add_session_config_entry("session.load_model_format", "ONNX")
        self._session = onnxruntime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
        self.inputs: list[str] = [entry.name for entry in self._session.get_inputs()]
        self.outputs: list[str] = [entry.name for entry in self._session.get_outputs()]

    def run(self, inputs: Mapping[str, Floats]) -> dict[str, Floats]:
        return dict(zip(self.outputs, self._session.run(self.outputs, inputs), strict=True))
