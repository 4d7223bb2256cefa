"""What the tests of updates share: keyed sites, altered models, and an agent within the test's process."""

import hashlib
import json
import shutil

import numpy as np
import onnx

from sunahead_agent.messages import Message
from sunahead_agent.service.agent import Agent
from sunahead_agent.settings.file import load_settings
from sunahead_agent.updates import protocol
from sunahead_trainer.history.table import rows
from sunahead_trainer.publishing import readings_message
from sunahead_trainer.remote.archive import pack
from sunahead_trainer.remote.keys import read_key, write_pair
from tests import rig
from tests.weather import BARN

GRAPH = "power-hour.onnx"


def keyed_site(folder, port=None, site=BARN, keys=None, extra="", **options):
    """A site file that trusts fleet.key, which is made in `keys` or else beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    keys = keys or folder
    if not (keys / "fleet.key").exists():
        write_pair(keys / "fleet.key", keys / "fleet.pub")
    updates = f"[updates]\npublic_keys = [{json.dumps(str(keys / 'fleet.pub'))}]\n{extra}"
    return rig.write_site(folder, site, port, extra=updates, **options)


def altered(source, folder, in_graph=lambda model: None, in_manifest=lambda manifest: None):
    """A copy with true hashes, whose id is its folder's name."""
    shutil.copytree(source, folder)
    manifest, graph = json.loads((folder / "manifest.json").read_text()), onnx.load(folder / GRAPH)
    in_graph(graph)
    (folder / GRAPH).write_bytes(graph.SerializeToString())
    manifest["files"][GRAPH] = hashlib.sha256((folder / GRAPH).read_bytes()).hexdigest()
    manifest["id"] = folder.name
    in_manifest(manifest)
    (folder / "manifest.json").write_text(json.dumps(manifest))
    return folder


def scaled(source, folder, factor):
    """A model that passes its self-test, and forecasts `factor` times what it should."""

    def in_graph(model):
        for node in model.graph.node:
            for names in (node.input, node.output):
                names[:] = ["unscaled_mean" if name == "mean" else name for name in names]
        model.graph.initializer.append(onnx.numpy_helper.from_array(np.float32(factor), "the_factor"))
        model.graph.node.append(onnx.helper.make_node("Mul", ["unscaled_mean", "the_factor"], ["mean"]))

    def in_manifest(manifest):
        test = manifest["targets"]["power"]["hour"]["self_test"]
        test["mean"] = (np.array(test["mean"]) * factor).tolist()

    return altered(source, folder, in_graph, in_manifest)


class Bench:
    """The real agent, less its connection, and an engineer who hands it messages."""

    def __init__(self, site_file, model=None, **clocks):
        self.site_file, self.sent = site_file, []
        self.settings = load_settings(site_file)
        self.site = self.settings.site
        self.key = read_key(site_file.with_name("fleet.key"))
        self.agent = Agent(self.settings, model, self.sent.append, **clocks)
        self.agent.on_connect()

    @property
    def model(self):
        return self.agent.engine.model.id

    @property
    def updates(self):
        return self.last("health")["updates"]

    def last(self, name):
        return json.loads(next(m for m in reversed(self.sent) if m.topic == self.site.topic(name)).payload)

    def restarted(self, model=None, **clocks):
        self.agent.stop()
        return Bench(self.site_file, model, **clocks)

    def command(self, fields, key=None):
        head = {"protocol": 1, "site": self.site.id, "challenge": self.updates["challenge"]}
        return Message(self.site.topic(protocol.COMMAND), (key or self.key).sign(head | fields))

    def push_messages(self, archive, key=None, **fields):
        command = self.command(archive.command() | fields, key)
        identity = protocol.short_hash(protocol.split(command.payload)[1]).encode()
        pieces = enumerate(archive.pieces)
        return [
            command,
            *(Message(self.site.topic(f"{protocol.PIECE}/{n}"), identity + p) for n, p in pieces),
        ]

    def deliver(self, *messages):
        """Returns the last answer."""
        for message in messages:
            self.agent.on_message(message)
        assert self.last("health")["errors"] == 0
        return self.last(protocol.ANSWER)

    def push(self, folder, key=None):
        return self.deliver(*self.push_messages(pack(folder), key))

    def roll_back(self):
        return self.deliver(self.command({"action": "rollback", "digest": self.updates["digest"]}))

    def feed(self, table):
        for time, readings in rows(table):
            self.agent.on_message(readings_message(self.site, time, readings))
        assert self.last("health")["errors"] == 0
