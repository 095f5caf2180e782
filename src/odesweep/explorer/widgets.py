"""Bokeh's models, untyped: its stubs lack the widgets, and all positional arguments."""

from importlib import import_module
from typing import Any

models: Any = import_module("bokeh.models")
