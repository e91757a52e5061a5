"""The network as GraphML (graphml.graphdrawing.org), which Cytoscape, Gephi, igraph and NetworkX open."""

import re
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path

import numpy as np

from qspca._model import SparseFactors
from qspca._report.colours import NEUTRAL, factor_colours
from qspca._report.network_map import main_factors

# XML 1.0 has no way to write these, not even as references.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A parser would read these as spaces in an attribute, and a lone return as a new line anywhere.
_SPACES = {ord(character): f"&#{ord(character)};" for character in "\t\n\r"}
# Cytoscape shows a node's name, and Gephi its label.
_KEYS = {
    "node": dict.fromkeys(("name", "label", "factors", "color"), "string") | {"factor": "int", "loading": "double"},
    "edge": {"weight": "double", "absolute_weight": "double"},
}


def xml_text(text: str) -> str:
    """With the characters that XML cannot hold spelt out."""
    return _FORBIDDEN.sub(lambda match: ascii(match[0])[1:-1], text)


def write_graphml(model: SparseFactors, path: Path) -> None:
    """A node for each variable that has an edge or a factor. Layouts need the absolute weight beside the signed."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(f"{line}\n" for line in _lines(model))


def _lines(model: SparseFactors) -> Iterator[str]:
    source, target, weight = model._network_edges()
    names = [escape(xml_text(name)).translate(_SPACES) for name in model._variable_names()]
    ids = names if len(set(names)) == len(names) else [f"{name} ({j + 1})" for j, name in enumerate(names)]
    factor, colours = main_factors(model.components_)[0], [*factor_colours(model.n_components_), NEUTRAL]
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    for part, keys in _KEYS.items():
        for key, kind in keys.items():
            yield f'<key id="{key}" for="{part}" attr.name="{key}" attr.type="{kind}"/>'
    yield '<graph id="qspca" edgedefault="undirected">'
    for j in np.unique(np.concatenate([source, target, np.flatnonzero(factor >= 0)])).tolist():
        loadings = model.components_[:, j]
        values = {"name": names[j], "label": names[j], "factor": factor[j] + 1, "color": colours[factor[j]]}
        if factor[j] >= 0:
            values |= {"factors": " ".join(map(str, np.flatnonzero(loadings) + 1)), "loading": loadings[factor[j]]}
        yield f'<node id="{ids[j]}">{_data(values)}</node>'
    for first, second, signed in zip(source.tolist(), target.tolist(), weight.tolist(), strict=True):
        values = {"weight": signed, "absolute_weight": abs(signed)}
        yield f'<edge source="{ids[first]}" target="{ids[second]}">{_data(values)}</edge>'
    yield "</graph>"
    yield "</graphml>"


def _data(values: Mapping[str, object]) -> str:
    return "".join(f'<data key="{key}">{value}</data>' for key, value in values.items())
