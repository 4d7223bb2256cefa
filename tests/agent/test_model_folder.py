import hashlib
import json
import shutil
from dataclasses import replace

import onnx
import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.model.external_data import has_external_data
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


def keep_weights_outside(model):
    tensor = model.graph.initializer[0]
    onnx.external_data_helper.set_external_data(tensor, "weights.bin")
    tensor.ClearField("raw_data")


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
        (in_graph(keep_weights_outside), GRAPH, "refers to a file outside"),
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


def ways_to_a_tensor(descriptor, taken=()):
    """Every chain of fields that onnx's own schema allows, with no field twice and a few levels deep."""
    if descriptor.name == "TensorProto":
        yield taken
    elif len(taken) < 7:
        for field in descriptor.fields:
            if field.message_type and field not in taken:
                yield from ways_to_a_tensor(field.message_type, (*taken, field))


def test_an_outside_file_is_found_wherever_a_tensor_can_be():
    ways = list(ways_to_a_tensor(onnx.ModelProto.DESCRIPTOR))
    assert len(ways) > 50
    for way in ways:
        model = part = onnx.ModelProto()
        for field in way:
            part = getattr(part, field.name)
            part = part.add() if hasattr(part, "add") else part
        part.data_location = onnx.TensorProto.DEFAULT
        part.raw_data = b"\x70\x01 EPContext location"
        assert not has_external_data(model.SerializeToString())
        part.data_location = onnx.TensorProto.EXTERNAL
        assert has_external_data(model.SerializeToString()), [field.name for field in way]


def test_a_compiled_context_is_an_outside_file():
    model = onnx.ModelProto()
    model.graph.node.add(op_type="EPContext", domain="com.microsoft")
    assert has_external_data(model.SerializeToString())


@pytest.mark.parametrize("data", [b"\x3a\x05\x0a", b"\x3a", b"\x3b\x3c", b"\xff" * 11])
def test_what_cannot_be_searched_is_not_passed(data):
    with pytest.raises(ValueError, match=r"cut short|unknown form"):
        has_external_data(data)
