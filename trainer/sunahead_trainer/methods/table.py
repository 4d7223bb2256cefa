"""The values of `--method`."""

import importlib
from collections.abc import Callable

from sunahead_trainer.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted

METHODS = {
    "default": "default.fit",
    "tsc-mlp": "tsc_mlp.fit",
    "kmeans-nar": "kmeans_nar.fit",
    "gra-svr": "gra_svr.fit",
    "ga-mlp": "ga_mlp.fit",
    "wavelet-fusion": "wavelet_fusion.fit",
}


def method(name: str) -> Callable[[TrainingData, Effort], Fitted]:
    return importlib.import_module(f"sunahead_trainer.methods.{METHODS[name]}").fit
