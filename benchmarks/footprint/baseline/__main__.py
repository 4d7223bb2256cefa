"""python -m benchmarks.footprint.baseline MODEL PORT"""

import json
import sys
from typing import Any

import joblib
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from benchmarks.footprint.baseline.forecaster import Forecaster


def main() -> None:
    model = joblib.load(sys.argv[1])
    forecaster, prefix = Forecaster(model), f"sunahead/{model['site']['id']}/"

    def on_message(client: Client, _data: Any, message: MQTTMessage) -> None:
        forecast = forecaster.step(json.loads(message.payload))
        client.publish(prefix + "forecast/power", json.dumps(forecast), qos=1, retain=True)

    client = Client(CallbackAPIVersion.VERSION2)
    client.on_message = on_message
    client.connect("127.0.0.1", int(sys.argv[2]))
    client.subscribe(prefix + "sensors")
    client.publish(prefix + "status", "online")
    client.loop_forever()


if __name__ == "__main__":
    main()
