"""Builds ONNX graphs from scikit-learn estimators and plain operators."""

import itertools
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import TensorProto, helper, numpy_helper
from skl2onnx import to_onnx
from skl2onnx.common.data_types import FloatTensorType

# Pinned to what the oldest supported onnxruntime reads.
OPSETS = {"": 17, "ai.onnx.ml": 3}
IR_VERSION = 8


class GraphBuilder:
    """Tensors are passed round by name. The first axis of each input and output is the issue time."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._inputs: dict[str, onnx.ValueInfoProto] = {}
        self._constants: list[TensorProto] = []
        self._names = (f"t{number}" for number in itertools.count())

    def input(self, name: str, width: int) -> str:
        """A feature by its name, or `cluster` for the weights that the horizon's cluster rule gives."""
        self._inputs[name] = helper.make_tensor_value_info(name, TensorProto.FLOAT, [None, width])
        return name

    def constant(self, values: ArrayLike, name: str | None = None) -> str:
        """Floats become float32 and integers int64."""
        array = np.asarray(values)
        array = array.astype(np.int64 if array.dtype.kind in "iu" else np.float32)
        self._constants.append(numpy_helper.from_array(array, name or next(self._names)))
        return self._constants[-1].name

    def op(self, kind: str, *inputs: str | ArrayLike, **attributes: Any) -> str:
        """Apply an ONNX operator. An input that is not a name becomes a constant."""
        names = [value if isinstance(value, str) else self.constant(value) for value in inputs]
        self._nodes.append(helper.make_node(kind, names, [next(self._names)], **attributes))
        return self._nodes[-1].output[0]

    def columns(self, tensor: str, start: int, stop: int) -> str:
        """The tensor's columns from `start` up to, but not including, `stop`."""
        return self.op("Slice", tensor, [start], [stop], [1])

    def estimator(self, estimator: Any, tensor: str, width: int) -> str:
        """A fitted estimator's output in `width` columns: predictions, or a classifier's probabilities."""
        classifies = hasattr(estimator, "predict_proba")
        converted = to_onnx(
            estimator,
            initial_types=[("X", FloatTensorType([None, estimator.n_features_in_]))],
            target_opset=OPSETS,
            options={"zipmap": False} if classifies else None,
        )
        prefix = f"{next(self._names)}_"
        graph = onnx.compose.add_prefix_graph(converted.graph, prefix)
        self._nodes.append(helper.make_node("Identity", [tensor], [f"{prefix}X"]))
        self._nodes.extend(graph.node)
        self._constants.extend(graph.initializer)
        # skl2onnx flattens a regressor with several outputs into one column.
        return self.op("Reshape", graph.output[-1].name, [-1, width])

    def finish(self, mean: str, quantiles: str, cluster: str | None = None) -> onnx.ModelProto:
        """`mean` is (rows, slots) and `quantiles` (rows, slots, 3); see `sunahead_agent.model.model`."""
        tensors = {"mean": (mean, 2), "quantiles": (quantiles, 3)} | (
            {"cluster": (cluster, 2)} if cluster else {}
        )
        nodes = [helper.make_node("Identity", [tensor], [name]) for name, (tensor, _) in tensors.items()]
        outputs = [
            helper.make_tensor_value_info(name, TensorProto.FLOAT, [None] * rank)
            for name, (_, rank) in tensors.items()
        ]
        graph = helper.make_graph(
            self._nodes + nodes, "sunahead", [*self._inputs.values()], outputs, self._constants
        )
        opsets = [helper.make_opsetid(domain, version) for domain, version in OPSETS.items()]
        model = helper.make_model(
            graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="sunahead"
        )
        onnx.checker.check_model(model)
        return model
