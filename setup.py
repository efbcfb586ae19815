"""Supply the fields that pyproject.toml declares dynamic, from settings.ini."""

from configparser import ConfigParser
from pathlib import Path

from setuptools import setup

settings = ConfigParser(default_section="unused")
settings.read(Path(__file__).with_name("settings.ini"), encoding="utf-8")
project = settings["DEFAULT"]

setup(
    author=project["author"],
    keywords=project["keywords"].split(),
    install_requires=project["requirements"].split(),
    extras_require={name: packages.split() for name, packages in settings["extras"].items()},
)
