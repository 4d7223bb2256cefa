import pytest

from sunahead_agent.errors import InputError
from sunahead_agent.settings.file import load_settings

SITE = '[site]\nid = "barn"\nlatitude = 48.14\nlongitude = 11.58\n'


def load(tmp_path, content):
    path = tmp_path / "site.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path)


def test_only_the_site_is_required_and_paths_are_beside_the_file(tmp_path):
    settings = load(tmp_path, SITE + '[updates]\npublic_keys = ["fleet.pub"]')
    assert (settings.mqtt.host, settings.mqtt.port, settings.agent.clock) == ("127.0.0.1", 1883, "system")
    assert settings.agent.state_dir == tmp_path / "state"
    assert settings.updates.public_keys == (tmp_path / "fleet.pub",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = "# Gebäude\n" + SITE
    assert load(tmp_path, text.replace("\n", "\r\n").encode(encoding)) == load(tmp_path, text)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SITE + "altitud = 5", 'line 5: site.altitud is not a setting. Did you mean "altitude"?'),
        (SITE + "[mqt]", 'line 5: mqt is not a setting. Did you mean "mqtt"?'),
        (SITE.replace("48.14", "148"), "line 3: site.latitude is 148. Give degrees north from -90 to 90"),
        (SITE.replace("48.14", '"48"'), "line 3: site.latitude is '48', but must be a number"),
        (SITE.replace("48.14", "nan"), "line 3: site.latitude is nan, but must be a number"),
        (SITE.replace("48.14", "48,14"), "line 3, column 14). Mend that line"),
        (SITE.replace("barn", "a/#"), "line 2: site.id is 'a/#'. Use up to 64 letters"),
        (SITE + 'timezone = "Berlin"', "line 5: site.timezone is 'Berlin', which is no time zone"),
        (SITE + 'targets = ["GHI"]', 'Did you mean "ghi"?'),
        (SITE + 'targets = "ghi"', "must be a list in square brackets"),
        (SITE + "[mqtt]\nport = true", "line 6: mqtt.port is True, but must be a whole number"),
        ('[site]\nid = "barn"', "line 1: site.latitude is missing. Add it."),
        ("", "site is missing"),
        (b"# Geb\xe4ude\n" + SITE.encode(), "line 1: not UTF-8 text. Save the file as UTF-8."),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(tmp_path, content, message):
    with pytest.raises(InputError) as error:
        load(tmp_path, content)
    assert str(error.value).startswith(str(tmp_path / "site.toml"))
    assert message in str(error.value)
