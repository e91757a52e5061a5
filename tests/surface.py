"""The public names, arguments and flags. Run as a script, it prints them for a release to pin."""

import dataclasses
import inspect
import json
import sys

import qspca
from qspca._cli import qspca as command_line


def public_surface():
    """From each name to its arguments, as text in their order: ``*`` marks one that is keyword-only."""
    surface = {}
    for name in qspca.__all__:
        value = getattr(qspca, name)
        if not inspect.ismodule(value):
            surface |= _described(name, value)
            continue
        for inner in value.__all__:
            surface |= _described(f"{name}.{inner}", getattr(value, inner))
    for name, command in command_line.commands.items():
        flags = [flag for each in command.params for flag in each.opts + each.secondary_opts]
        surface[f"qspca {name}"] = [f"*{flag}" if flag.startswith("-") else flag for flag in flags]
    return surface


def _described(name, value):
    if inspect.isclass(value) and issubclass(value, Exception):
        return {name: []}
    described = {name: _arguments(value)}
    if inspect.isfunction(value) and dataclasses.is_dataclass(result := inspect.signature(value).return_annotation):
        described[f"result of {name}"] = [f"*{field.name}" for field in dataclasses.fields(result)]
    for member_name, member in inspect.getmembers(value) if inspect.isclass(value) else ():
        function = member.fget if isinstance(member, property) else member
        is_ours = inspect.isfunction(function) and function.__module__.startswith("qspca")
        if is_ours and not member_name.startswith("_"):
            described[f"{name}.{member_name}"] = _arguments(function)
    return described


def _arguments(function):
    return [
        ("*" if each.kind is each.KEYWORD_ONLY else "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(arguments)}" for name, arguments in public_surface().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
