"""The questions that `nbiv estimate` puts to its fit."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import nbiv
from nbiv.cli.options import ByGroup, Names, Text, further, numbers, split
from nbiv.errors import InputError
from nbiv.text import Summary, number


@dataclass(frozen=True, kw_only=True)
class Questions:
    decompose: Annotated[bool, further("Explain the gap from 2SLS.", "", "--decompose")] = False
    by_group: ByGroup = None
    projection: Annotated[Names, further("Regress the effect on these columns.", "A,B")] = None
    curve: Annotated[Text, further("Trace the effect along this numeric column.", "COLUMN")] = None
    heterogeneity: Annotated[
        bool, further("Test whether the effect varies at all.", "", "--heterogeneity")
    ] = False
    overidentification: Annotated[
        bool,
        further("Test that all instrument values give one effect.", "", "--overidentification"),
    ] = False
    effect_at: Annotated[
        Path | None, further("Predict the effect for each row of this table of covariates.", "FILE")
    ] = None
    sensitivity: Annotated[
        bool, further("Find the direct effect that would undo the result.", "", "--sensitivity")
    ] = False
    direct: Annotated[
        Names, further("Allow for this direct effect per unit of the instrument.", "LOW,HIGH")
    ] = None
    rms: Annotated[
        float | None,
        further("Allow for a direct effect of any shape, up to this root mean square.", "SIZE"),
    ] = None
    modifier: Annotated[
        Names,
        further(
            "Allow for people whom the instrument moves RATIO times as much, and whose effect is "
            "DIFFERENCE apart. RATIO alone gives the tipping point.",
            "RATIO,DIFFERENCE",
        ),
    ] = None
    transport: Annotated[
        Path | None,
        further(
            "Estimate the effect in all this table's rows. --where does not filter it.", "FILE"
        ),
    ] = None
    transport_weights: Annotated[Text, further("That table's sampling weights.", "NAME")] = None
    transport_counts: Annotated[
        Text, further("How many people each of its rows stands for.", "NAME")
    ] = None
    falsify: Annotated[Names, further("Test the instrument against these columns.", "A,B")] = None
    leave_one_out: Annotated[
        bool, further("Make each instrument column a covariate in turn.", "", "--leave-one-out")
    ] = False

    def calls(
        self, study: "nbiv.Study", read: Callable[..., Any]
    ) -> Iterator[tuple[str, Callable[["nbiv.Fit"], Any]]]:
        """Each question's key in JSON, and its call. A bad one is refused here, before the fit."""
        from nbiv.analyses.falsify import balance, tested_columns
        from nbiv.data.population import population
        from nbiv.postestimation.curve import curve_values
        from nbiv.postestimation.groups import conditioning
        from nbiv.postestimation.leave_one_out import check_several
        from nbiv.postestimation.modifier import check_modifier
        from nbiv.postestimation.sensitivity import check_sizes

        if self.decompose:
            yield "decomposition", lambda fit: fit.decomposition()
        if terms := split(self.projection):
            conditioning(study, terms)
            next(iter(study.tables.values()), study).terms(terms)
            yield "projection", lambda fit: fit.projection(terms)
        if (column := self.curve) is not None:
            conditioning(study, [column])
            curve_values(study, column)
            yield "curve", lambda fit: fit.curve(column)
        if self.heterogeneity:
            yield "heterogeneity", lambda fit: fit.heterogeneity()
        if self.overidentification:
            yield "overidentification", lambda fit: fit.overidentification()
        sizes: dict[str, Any] = {
            "direct": numbers("--direct", self.direct) or None,
            "rms": self.rms,
        }
        if self.sensitivity or self.direct or self.rms is not None:
            check_sizes(study, **sizes)
            yield "sensitivity", lambda fit: fit.sensitivity(**sizes)
        if self.modifier:
            trait = check_modifier(numbers("--modifier", self.modifier), study)
            yield "modifier", lambda fit: fit.sensitivity(modifier=trait, **sizes)
        columns = {"weights": self.transport_weights, "counts": self.transport_counts}
        if self.transport:
            target = read(self.transport, lambda frame: population(study, frame, **columns))
            yield "transport", lambda fit: fit.transport(target, **columns)
        elif any(columns.values()):
            raise InputError("Give --transport too, with the table that has that column.")
        if self.falsify:
            tested = tested_columns(study, split(self.falsify))
            yield "falsify", lambda fit: balance(fit, tested)
        if self.leave_one_out:
            check_several(study.instrument)
            yield "leave_one_out", lambda fit: fit.leave_one_out()


def effects_text(study: "nbiv.Study", frame: Any, values: list[float]) -> str:
    from nbiv.data.study import new_rows
    from nbiv.files.table import select

    frame = new_rows(frame, study)
    columns = [select(frame, name).astype("string").fillna("NA") for name in study.covariates]
    rows = zip(map(str, range(1, len(frame) + 1)), *columns, map(number, values), strict=True)
    table = [["Row", *study.covariates, "Effect"], *map(list, rows)]
    note = "These have no interval. For one, use --by-group, --curve or --projection."
    return Summary("Fitted effect at new covariates", table, notes=[note])
