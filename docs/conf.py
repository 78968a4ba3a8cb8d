"""The Sphinx site, which `make docs` builds.

Its source is the root of the checkout, so that links between the README, the pages and the
notebooks work alike in the site and in the repository.
"""

from importlib import import_module

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util.logging import getLogger

import pyg_glct

PUBLIC_MODULES = [
    "pyg_glct",
    "pyg_glct.lightning",
    "pyg_glct.series",
    "pyg_glct.readings",
    "pyg_glct.tables",
    "pyg_glct.data",
    "pyg_glct.paper",
]
SIDEBAR = {
    "Manual": [
        "docs/installing",
        "docs/pretrained",
        "docs/maps",
        "docs/layer",
        "docs/models",
        "docs/domain",
        "docs/denoising",
        "docs/harm",
        "docs/devices",
        "docs/records",
        "docs/files",
        "docs/maths",
        "docs/upgrading",
    ],
    "Notebooks": ["notebooks/*"],
    "API reference": [
        "docs/api/layer",
        "docs/api/denoising",
        "docs/api/records",
        "docs/api/data",
    ],
    "Results": ["docs/results", "docs/results/*"],
    "Development": ["docs/architecture"],
}

project = "pyg-glct"
author = "The pyg-glct developers"
release = pyg_glct.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks hold their outputs, and `make examples` runs them

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each argument's type in words, as PyG's do
autodoc_inherit_docstrings = False
autodoc_default_options = {
    "members": True,
    # Methods of our own base classes are listed, and those of these libraries' classes are not.
    "inherited-members": "Module, MessagePassing, LightningModule, LightningDataModule, "
    "BaseTransform, InMemoryDataset, Dataset, BaseException, tuple, int, Enum, object",
}
napoleon_custom_sections = ["Shapes"]
napoleon_use_param = False  # so that arguments which share a description stay one entry
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_show_copyright = False


def add_sidebar(app: Sphinx, name: str, source: list[str]) -> None:
    """The README itself stays plain Markdown, for it is read outside the site too."""
    if name == root_doc:
        for caption, pages in SIDEBAR.items():
            lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def check_public_names(app: Sphinx, environment: BuildEnvironment) -> None:
    listed = environment.domains.python_domain.objects
    for module in PUBLIC_MODULES:
        for name in import_module(module).__all__:
            if f"{module}.{name}" not in listed:
                getLogger(__name__).warning(f"{module}.{name} is missing from docs/api/.")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
    app.connect("env-check-consistency", check_public_names)
