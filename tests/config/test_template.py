import re

from pydantic import BaseModel

from zonewatch.config.loading import load_config
from zonewatch.config.sections import Config
from zonewatch.config.template import config_text


def reloaded(folder, text):
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return load_config(folder / "site.toml")


def undocumented(options, at=""):
    for key, field in type(options).model_fields.items():
        if isinstance(getattr(options, key), BaseModel):
            yield from undocumented(getattr(options, key), f"{at}{key}.")
        elif not field.description:
            yield at + key


def test_the_values_shown_are_the_defaults(tmp_path):
    text = config_text(Config())
    in_force, count = re.subn(r"(?m)^#(\w+ = .+)", r"\1", text)
    assert count > 20
    assert reloaded(tmp_path, text).model_dump() == reloaded(tmp_path, in_force).model_dump() == Config().model_dump()


def test_what_was_set_stays_in_force(tmp_path):
    text = '[grid]\nname = "a \\"b\\" \\\\ حماة"\ntables = ["x y"]\n[alarms.priorities]\n"a.b" = "low"\n'
    config = reloaded(tmp_path, text)
    assert reloaded(tmp_path, config_text(config)) == config


def test_every_option_is_explained():
    assert list(undocumented(Config())) == []
