"""A run folder, in pandas."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from . import _native
from ._run import Path

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, eq=False)
class RunFolder:
    """What a run wrote."""

    slots: pandas.DataFrame = field(repr=False)
    """`slots.csv`: a row for each slot and sensor."""
    summary: dict[str, Any] | None
    """`summary.json`, or None if the run was killed or still runs."""
    manifest: dict[str, Any] = field(repr=False)
    """`manifest.json`."""


def load(folder: Path) -> RunFolder:
    """Reads a run folder of any release, up to its last whole slot. It needs pandas."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("freshair.load needs pandas: pip install pandas") from error

    makers: dict[str, Any] = {
        "plain": lambda values: values,
        "text": lambda values: pandas.array(values, dtype="string"),
        "masked": lambda parts: pandas.arrays.IntegerArray(*parts),
        "choice": lambda parts: pandas.Categorical.from_codes(*parts),
    }
    manifest, summary, columns = _native.load(folder)
    slots = pandas.DataFrame({name: makers[kind](data) for name, kind, data in columns}, copy=False)
    return RunFolder(slots, json.loads(summary), json.loads(manifest))
