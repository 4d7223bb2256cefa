"""Opens site files and model folders."""

import os
from pathlib import Path

from sunahead_agent.errors import InputError
from sunahead_agent.model import folder as model_folder
from sunahead_agent.model.model import Model
from sunahead_agent.settings import file as site_file
from sunahead_agent.settings.file import Settings

PathLike = str | os.PathLike[str]


def load_settings(path: PathLike) -> Settings:
    """Read a site file.

    Args:
        path: The TOML file. Paths in it are taken relative to its folder.

    Returns:
        The settings, with an attribute for each table and key, as in `settings.site.latitude`.

    Raises:
        InputError: The file cannot be read, or a setting is wrong. The message names the line.
    """
    return site_file.load_settings(Path(path))


def load_model(folder: PathLike | None = None, settings: Settings | None = None) -> Model:
    """Open a model folder, check its hashes and run its self-test.

    Args:
        folder: What `train` wrote. Without it, the starter model is opened.
        settings: If given, the model must be fit for this site and its targets.

    Returns:
        The model. Its `id` names it in every forecast, and its `manifest` holds manifest.json.

    Raises:
        InputError: The folder is missing, damaged, too new, or meant for another site.
    """
    path = model_folder.STARTER if folder is None else Path(folder)
    return model_folder.load_model(path, settings.site if settings else None)


def model_for(settings: Settings, model: Model | PathLike | None) -> Model:
    """Return a `model` argument as a loaded model that is fit for the site."""
    if not isinstance(model, Model):
        return load_model(model, settings)
    model_folder.require_fit(f"model {model.id}", model.manifest, settings.site)
    if missing := [variable for variable in settings.site.targets if variable not in model.targets]:
        raise InputError(f"model {model.id} was loaded without {missing[0]}. Load it with these settings.")
    return model
