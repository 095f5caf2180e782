"""Telling the name of an SBML file from that of a model in the catalogue."""

import os

_ENDINGS = (".xml", ".sbml", ".omex", ".sedx", ".zip", ".gz", ".bz2", ".xz")


def names_sbml(model: object) -> bool:
    is_text = isinstance(model, str) and model.strip().lower().endswith(_ENDINGS)
    return is_text or isinstance(model, os.PathLike)
