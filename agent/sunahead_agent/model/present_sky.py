"""Names the present sky for subscribers, in the same four words under every model.

A model's clusters choose among its own parts, and need not describe the sky: a published method's may be a
season, or a pattern in its own forecasts. They are published only where they are the four kinds of sky.
"""

from sunahead_agent.arrays import Floats
from sunahead_agent.features.catalogue import feature
from sunahead_agent.features.window import Window, cached_per_window
from sunahead_agent.forecast import Cluster
from sunahead_agent.model.clusters import Clusters
from sunahead_agent.model.model import Prediction

SKY_FEATURE = "sky_state"
TYPICAL_SKIES = {
    "clear": (1.0, 0.10),
    "thin cloud": (0.75, 0.28),
    "broken cloud": (0.65, 0.48),
    "overcast": (0.25, 0.20),
}
"""Each kind's `SKY_FEATURE`: the last hour's mean clear-sky index, and the root of its mean change from one
quarter hour to the next."""
SKY_SCALE = (0.3, 0.15)
"""The differences in those two that count alike."""

_NEAREST_SKY = Clusters(
    {
        "rule": "nearest",
        "feature": SKY_FEATURE,
        "names": list(TYPICAL_SKIES),
        "center": [0, 0],
        "scale": SKY_SCALE,
        "centroids": [
            (level / SKY_SCALE[0], change / SKY_SCALE[1]) for level, change in TYPICAL_SKIES.values()
        ],
    }
)


def present_sky(prediction: Prediction, window: Window) -> Cluster:
    """Return the model's cluster if it has fitted the four kinds to the site, and else the nearest kind."""
    if prediction.names == _NEAREST_SKY.names:
        return prediction.cluster()
    number = int(_weights(window)[0].argmax())
    return Cluster(number, _NEAREST_SKY.names[number])


@cached_per_window
def _weights(window: Window) -> Floats:
    return _NEAREST_SKY.weights(feature(window, SKY_FEATURE))
