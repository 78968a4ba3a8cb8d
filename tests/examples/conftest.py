from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def project_folders(fresh_state, request):
    """The examples name configs and recipes as from a checkout, and must write outside it."""
    for folder in ("configs", "lightning"):
        Path(folder).symlink_to(request.config.rootpath / folder)
