"""The values of `--method`."""

import importlib
from collections.abc import Callable

from sunahead_trainer.methods.examples import TrainingData
from sunahead_trainer.methods.fitted import Effort, Fitted

METHODS = {
    "default": "default.fit",
    "tsc-mlp": "published.tsc_mlp.fit",
    "kmeans-nar": "published.kmeans_nar.fit",
    "gra-svr": "published.gra_svr.fit",
    "ga-mlp": "published.ga_mlp.fit",
    "wavelet-fusion": "published.wavelet_fusion.fit",
}


def method(name: str) -> Callable[[TrainingData, Effort], Fitted]:
    """The method's `fit`. It is imported only now, since some methods need libraries that load slowly."""
    return importlib.import_module(f"sunahead_trainer.methods.{METHODS[name]}").fit
