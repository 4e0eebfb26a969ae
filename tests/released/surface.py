"""Describe what a program can call: names, attributes, arguments and flags."""

import importlib
import inspect

PACKAGES = ("", ".mse", ".report", ".epidemic", ".selection", ".neural", ".studies")


def find(path):
    """Return what a path such as ``darkfigure.mse:Table.to_frame`` names."""
    module, _, name = path.partition(":")
    found = importlib.import_module(module)
    for step in name.split("."):
        found = getattr(found, step)
    return found


def attributes_of(cls):
    """Return a class's public attributes, with the fields that only its instances hold."""
    declared = {name for base in cls.__mro__ for name in inspect.get_annotations(base)}
    return sorted(name for name in {*dir(cls), *declared} if not name.startswith("_"))


def parameters_of(function):
    """Return each public parameter as ``[name, kind]``, and then its default if it has one."""
    return [
        [each.name, each.kind.name.lower(), *_default(each)]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def _default(parameter):
    return [] if parameter.default is parameter.empty else [repr(parameter.default)]
