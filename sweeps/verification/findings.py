"""What a check has found, as warnings, as a summary and as the result's attribute."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..description.sweep import Sweep
from ..formatting import counted
from .movement import limits
from .sampling import Sample

ATTRIBUTE = "odesweep_verified"
_SHARE_OF_VALUES = 0.05  # of the points, at which an observable must have moved to be named
_SHARE_OF_LABELS = 0.01
_MOST_NAMED = 8


@dataclass
class Findings:
    points: int = 0  # computed again with tighter settings
    moved: dict[str, float] = field(default_factory=dict)  # the largest relative change
    labels_changed: float | None = None  # an estimate of their share in the whole result
    transient_points: int = 0  # computed again with a longer transient
    transient_labels_changed: float | None = None
    summary: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_empty(self) -> bool:
        return not (self.points or self.transient_points)

    def as_attribute(self) -> dict[str, str]:
        return {ATTRIBUTE: json.dumps(asdict(self))}

    @classmethod
    def recorded_in(cls, attrs: Mapping[str, Any]) -> Findings | None:
        try:
            known = json.loads(attrs[ATTRIBUTE])
            return cls(**{key: known[key] for key in asdict(cls())})
        except (KeyError, TypeError, ValueError):
            return None

    def add_tighter(
        self,
        sweep: Sweep,
        words: str,
        sample: Sample,
        tested: np.ndarray,
        changes: Mapping[str, np.ndarray],
        relabelled: np.ndarray | None,
    ) -> None:
        """The arrays have an entry for each point of the sample."""
        self.points = int(tested.sum())
        names = [name for name in sweep.observe if name in changes]
        self.moved = {name: float(f"{changes[name][tested].max():.2g}") for name in names}
        told = []
        if largest := max(names, key=self.moved.__getitem__, default=None):
            most = f"{largest} moved most, by {self.moved[largest]:.1e} of its size"
            told.append(most if self.moved[largest] else "no observable moved")
        remedy = "a smaller dt" if "dt" in sweep.solver else "a smaller rtol"
        remedy += " and atol" * ("atol" in sweep.solver and "dt" not in sweep.solver)
        shares = {
            name: share
            for name in names
            if (share := _supported_share(sample, changes[name] > limits(sweep)[name], tested))
            > _SHARE_OF_VALUES
        }
        if shares:
            named = ", ".join(list(shares)[:_MOST_NAMED])
            if len(shares) > _MOST_NAMED:
                named += f" and {len(shares) - _MOST_NAMED} more"
            self.warnings.append(
                f"{named} cannot be trusted at about {_percent(max(shares.values()))} of the "
                f"points: with {words}, values moved by up to "
                f"{_percent(max(self.moved[name] for name in shares))}. Try {remedy}. If the run "
                "is chaotic, none will do: observe statistics over a long window"
            )
        if relabelled is not None:
            self.labels_changed = round(sample.share(relabelled, tested), 6)
            told.append(_labels(relabelled, tested, self.labels_changed))
            if _supported_share(sample, relabelled, tested) > _SHARE_OF_LABELS:
                self.warnings.append(
                    f"about {_percent(self.labels_changed)} of the labels cannot be trusted: they "
                    f"change with {words}. Try {remedy}, or rules that chaos does not upset"
                )
        self.summary.append(f"{counted(self.points, 'point')} with {words}: {'; '.join(told)}")

    def add_longer(
        self, words: str, sample: Sample, tested: np.ndarray, relabelled: np.ndarray
    ) -> None:
        self.transient_points = int(tested.sum())
        self.transient_labels_changed = share = round(sample.share(relabelled, tested), 6)
        self.summary.append(
            f"{counted(self.transient_points, 'point')} with {words}: "
            + _labels(relabelled, tested, share)
        )
        if _supported_share(sample, relabelled, tested) > _SHARE_OF_LABELS:
            self.warnings.append(
                f"about {_percent(share)} of the labels cannot be trusted: they change with "
                f"{words}. Raise transient and t_end, or lengthen the window between them"
            )


def _supported_share(sample: Sample, hit: np.ndarray, tested: np.ndarray) -> float:
    """In a sample of many, one hit is put down to chance."""
    hits, is_sample = int((hit & tested).sum()), 1 < tested.sum() < sample.population
    return sample.share(hit, tested) * (1 - 1 / hits if hits and is_sample else 1)


def _labels(relabelled: np.ndarray, tested: np.ndarray, share: float) -> str:
    if count := int((relabelled & tested).sum()):
        return f"{counted(count, 'label')} changed, which stands for {_percent(share)} of all"
    return "no label changed"


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.095 else f"{100 * share:.2g}%"
