import hashlib
import json
import shutil
from dataclasses import replace

import onnx
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.model.folder import load_model
from tests.weather import BARN

GRAPH = "power-hour.onnx"


def in_manifest(change):
    def damage(folder):
        manifest = json.loads((folder / "manifest.json").read_text())
        change(manifest)
        (folder / "manifest.json").write_text(json.dumps(manifest))

    return damage


def in_graph(change):
    def damage(folder):
        model = onnx.load(folder / GRAPH)
        change(model)
        onnx.save(model, folder / GRAPH)
        digest = hashlib.sha256((folder / GRAPH).read_bytes()).hexdigest()
        in_manifest(lambda manifest: manifest["files"].update({GRAPH: digest}))(folder)

    return damage


def ask_for_a_camera(model):
    model.graph.input.append(
        onnx.helper.make_tensor_value_info("sky_camera", onnx.TensorProto.FLOAT, [None, 1])
    )


def expect_otherwise(manifest):
    manifest["targets"]["power"]["hour"]["self_test"]["mean"][0][0] += 0.1


@pytest.mark.parametrize(
    ("damage", "file", "message"),
    [
        (lambda folder: (folder / "manifest.json").unlink(), "manifest.json", "Give the folder"),
        (lambda folder: (folder / "manifest.json").write_text('{"id'), "manifest.json", "line 1 column 2"),
        (lambda folder: (folder / "centroids.json").unlink(), "centroids.json", "Copy the whole folder"),
        (lambda folder: (folder / GRAPH).write_bytes(b""), GRAPH, "cut or altered"),
        (in_manifest(lambda manifest: manifest.update(format_version=2)), "manifest.json", "Upgrade"),
        (in_manifest(lambda manifest: manifest.pop("files")), "manifest.json", "'files' is missing"),
        (in_manifest(lambda manifest: manifest["files"].update({"../x": ""})), "manifest.json", "'../x'"),
        (in_manifest(lambda manifest: manifest["site"].update(id="mill")), "manifest.json", "site 'mill'"),
        (in_manifest(lambda manifest: manifest["site"].update(latitude=9)), "manifest.json", "at 9, 11.58"),
        (in_manifest(expect_otherwise), GRAPH, "self-test failed"),
        (in_graph(lambda model: setattr(model, "ir_version", 99)), GRAPH, "too new"),
        (in_graph(ask_for_a_camera), GRAPH, "sky_camera, which this agent lacks"),
    ],
)
def test_a_bad_folder_is_refused_with_file_cause_and_remedy(barn_model, tmp_path, damage, file, message):
    folder = shutil.copytree(barn_model, tmp_path / "model")
    damage(folder)
    with pytest.raises(InputError) as error:
        load_model(folder, BARN)
    assert str(error.value).startswith(str(folder / file))
    assert message in str(error.value)


def test_a_model_must_have_every_target(barn_model):
    with pytest.raises(InputError, match="targets include ghi"):
        load_model(barn_model, replace(BARN, targets=("power", "ghi")))


def test_windows_line_ends_do_no_harm(barn_model, tmp_path):
    folder = shutil.copytree(barn_model, tmp_path / "model")
    for path in folder.glob("*.json"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert load_model(folder, BARN).id == load_model(barn_model, BARN).id
