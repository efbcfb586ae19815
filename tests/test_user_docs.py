"""What the user docs show is what users are promised: every name, path, command and flag in them works."""

import json
import pkgutil
import re
import shlex

import pytest
from helpers import ROOT

import darkmapper_nb as dm
from darkmapper_nb.commands.cli import build_parser


def text_of(page):
    text = page.read_text("utf-8")
    return "\n".join("".join(cell["source"]) for cell in json.loads(text)["cells"]) if page.suffix == ".ipynb" else text


GUIDE = [page for page in ROOT.glob("nbs/guide/*.md") if page.stem != "contributing"]
PAGES = {page.name: text_of(page) for page in [ROOT / "README.md", *GUIDE, *ROOT.glob("nbs/[ts]*/*.ipynb")]}
EVERYTHING = "\n".join(PAGES.values())
# Every path that a release's docs showed, and that the upgrading page does not move.
PATHS = """present.plots:plot_maps present.plots:plot_convergence present.plots:Zoom present.plots:Mollweide
model.priors:GaussianPrior model.penalties:Penalty geometry.wavelets:Band geometry.wavelets:Wavelets
geometry.grids:GaussLegendreGrid components.component:Component components.templates:Templates data.noise:NoiseModel"""


@pytest.mark.parametrize("name", sorted(set(re.findall(r"\bdm\.((?:\w+\.)*\w+)", EVERYTHING))))
def test_each_name_exists(name):
    assert pkgutil.resolve_name(f"darkmapper_nb:{name}") is not None


@pytest.mark.parametrize("path", PATHS.split())
def test_each_path_is_a_real_home(path):
    assert callable(pkgutil.resolve_name(f"darkmapper_nb.{path}"))


def test_the_interface_page_shows_every_public_name():
    assert not [name for name in dm.__all__ if name not in PAGES["interface.md"] and name != "__version__"]


def commands():
    joined = EVERYTHING.replace("\\\n", " ")
    in_blocks = re.findall(r"(?m)^(darkmapper [a-z]+ .*)", joined)
    return sorted({*in_blocks, *re.findall(r"`(darkmapper [a-z]+ [^-`][^`]*)`", joined)})


@pytest.mark.parametrize("command", commands())
def test_each_command_is_understood(command):
    words = shlex.split(command.replace("…", "shapes.fits").replace("RA,DEC", "150,2"), comments=True)[1:]
    assert build_parser().parse_args(words).command == words[0]


def test_each_flag_exists():
    (subcommands,) = build_parser()._subparsers._group_actions
    flags = {flag for parser in subcommands.choices.values() for flag in parser._option_string_actions}
    prose = "\n".join(text for name, text in PAGES.items() if name.endswith(".md"))
    assert set(re.findall(r"`(--[a-z][a-z-]*)", prose)) <= flags


def test_readme_example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGES["README.md"], re.S)[1], names)
    assert names["result"].converged and dm.load("mock_kappa.fits").bandlimit == names["result"].bandlimit
