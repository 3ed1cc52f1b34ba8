"""Which fNIRS channels are short, and Homer's .nirs, which is a MATLAB file of a set layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from streammlva.recordings.hints import Hints
from streammlva.recordings.tables.table import Column, array_table
from streammlva.recordings.tables.tracks import add_tracks
from streammlva.recordings.track import Contents

# Light that comes back within this distance has hardly been deeper than the scalp.
SHORT_M = 0.015
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}


def separation(source_m: np.ndarray, detector_m: np.ndarray) -> tuple[str, ...]:
    """The type "short" or "long"; none if the positions are unknown."""
    distance_m = np.linalg.norm(source_m - detector_m)
    return ("short" if distance_m < SHORT_M else "long",) if distance_m > 0 else ()


def is_homer(variables: Mapping[str, Any]) -> bool:
    probe = variables.get("SD")
    described = isinstance(probe, dict) and {"MeasList", "SrcPos", "DetPos", "Lambda"} <= {*probe}
    return described and {"d", "t"} <= variables.keys()


def add_homer(contents: Contents, name: str, variables: Mapping[str, Any], hints: Hints) -> None:
    """Channels are labelled as MNE labels them. Stimuli and other inputs are auxiliary."""
    probe, times_s = variables["SD"], np.ravel(variables["t"])
    metres = _METRES.get(str(probe.get("SpatialUnit")), np.nan)
    sources, detectors = (np.atleast_2d(probe[key]) * metres for key in ("SrcPos", "DetPos"))
    columns, kinds = [Column(0, "t", clock="elapsed")], []
    for source, detector, _, light in np.atleast_2d(probe["MeasList"]).astype(int):
        label = f"S{source}_D{detector} {np.ravel(probe['Lambda'])[light - 1]:g}"
        columns.append(Column(len(columns), label))
        kinds.append((*separation(sources[source - 1], detectors[detector - 1]), "fnirs"))
    arrays = [times_s, np.reshape(variables["d"], (len(times_s), len(kinds)))]
    for key in ("s", "aux"):
        if np.shape(variables.get(key, []))[:1] == times_s.shape:
            arrays.append(own := np.reshape(variables[key], (len(times_s), -1)))
            for number in range(1, own.shape[1] + 1):
                columns.append(Column(len(columns), f"{key}_{number}", auxiliary=True))
                kinds.append(())
    table = array_table(name, columns, np.column_stack(arrays).astype(float))
    for track in add_tracks(contents, table, hints):
        track.kinds = [kinds[number - 1] for number in track.positions]
