"""Read an R data frame, a column at a time, so that an odd column costs no other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
from dateutil import tz

from nbiv.advice import Option
from nbiv.errors import InputError, unknown
from nbiv.extras import require
from nbiv.files.cells import ROW_NAME, listing
from nbiv.files.labels import labelled
from nbiv.files.na import MissingCodes, without
from nbiv.files.remarks import Remarks

_DTYPES = {"LGL": "boolean", "INT": "Int32", "REAL": None, "CPLX": None, "STR": "string"}


@dataclass
class _Object:
    """An object as rdata parsed it. Only the parts that are asked for are converted."""

    node: Any
    convert: Callable[[Any], Any]

    @property
    def kind(self) -> str:
        return self.node.info.type.name

    @cached_property
    def attributes(self) -> dict[str, "_Object"]:
        return self.named(self.node.attributes)

    def named(self, pairs: Any) -> dict[str, "_Object"]:
        """The members of a linked list, which is how R keeps attributes and workspaces."""
        members = {}
        while pairs is not None and pairs.info.type.name == "LIST":
            members[self.convert(pairs.tag)] = _Object(pairs.value[0], self.convert)
            pairs = pairs.value[1]
        return members

    def values(self) -> Any:
        """The content, without regard to class, names or shape."""
        bare = replace(self.node, attributes=None, info=replace(self.node.info, object=False))
        return self.convert(bare)

    def get(self, attribute: str) -> list[Any]:
        return self.attributes[attribute].values().tolist() if attribute in self.attributes else []


def read_r(
    stream: BinaryIO,
    kind: str,
    encoding: str | None,
    na: MissingCodes,
    found: Remarks,
    frame: str | None,
) -> pd.DataFrame:
    rdata = require("rdata", "formats")
    extension = ".rds" if kind == "RDS" else ".rda"
    try:
        parsed = rdata.parser.parse_data(stream.read(), extension=extension)
    except (NotImplementedError, ValueError) as error:
        if isinstance(error, ValueError) and "RObjectType" not in str(error):
            raise
        raise InputError(
            "It holds an R object that cannot be read or skipped, such as raw bytes or a fitted "
            "model. In R, save the data frame on its own with saveRDS(), without such columns."
        ) from error
    converter = rdata.conversion.SimpleConverter(default_encoding=encoding or parsed.extra.encoding)
    whole = _Object(parsed.object, converter.convert)
    objects = whole.named(whole.node) if kind == "RData" else {"": whole}
    table = _chosen(objects, frame, found)

    rows = table.get("row.names")
    n = abs(rows[1]) if len(rows) == 2 and rows[0] is None else len(rows)  # 1:n is kept as NA, -n
    columns = []
    if rows and all(isinstance(row, str) for row in rows):
        columns.append(pd.Series(rows, name=ROW_NAME))
    for name, node in zip(map(str, table.get("names")), table.node.value, strict=True):
        try:
            columns.append(_column(_Object(node, table.convert), name, n, na, found))
        except Exception as error:  # R lets a column be anything
            found.unread[name] = f"Column {name!r} cannot be read. {error}"
            columns.append(pd.Series(np.full(n, np.nan), name=name))
    return pd.concat(columns, axis=1) if columns else pd.DataFrame(index=range(n))


def _tables(objects: dict[str, _Object]) -> Iterator[tuple[str, _Object]]:
    """Each data frame, with those inside lists named as in R: "study$baseline", "study[[2]]"."""
    for name, each in objects.items():
        if "data.frame" in each.get("class"):
            yield name, each
        elif each.kind == "VEC":
            labels = each.get("names") or [""] * len(each.node.value)
            members = {}
            for k, (label, node) in enumerate(zip(labels, each.node.value, strict=True), start=1):
                unique = label and labels.count(label) == 1
                key = f"{name}${label}".removeprefix("$") if unique else f"{name}[[{k}]]"
                members[key] = _Object(node, each.convert)
            yield from _tables(members)


def _chosen(outer: dict[str, _Object], frame: str | None, found: Remarks) -> _Object:
    if not (tables := dict(_tables(outer))):
        raise InputError("It holds an R object that is not a data frame, and has none inside.")
    # One that stands alone goes before those in lists, such as a fitted model's copy.
    names = [frame] if frame is not None else [n for n in tables if n in outer] or list(tables)
    if len(names) > 1:
        held = f"It holds {len(tables)} data frames: {listing(tables, 20)}."
        raise InputError(f"{held} Name one with ", Option("frame"), ".")
    if names[0] not in tables:
        raise unknown("data frame", frame, (name or "one that has no name" for name in tables))
    if frame is None and names[0] not in outer:
        found.notes.append(f"The data frame {names[0]!r} was read.")
    return tables[names[0]]


def _column(vector: _Object, name: str, n: int, na: MissingCodes, found: Remarks) -> pd.Series:
    classes = vector.get("class")
    # An S4 class names its package, and may keep its meaning in slots, as lubridate's periods do.
    slots = classes and vector.attributes["class"].get("package")
    # A matrix of one column, as from scale(), is a vector.
    if vector.kind not in _DTYPES or slots or len(vector.node.value) != n:
        what = f"an R {classes[0]!r}" if classes else "a list or a matrix"
        raise InputError(f"It is {what}, not a vector. Convert it in R.")
    if (label := vector.attributes.get("label")) and label.kind == "STR":
        found.label(name, next(map(vector.convert, label.node.value), None))
    values = _decoded(vector)
    if "factor" in classes:
        levels = _decoded(vector.attributes["levels"]).tolist()
        labels = np.array([None, *levels], dtype=object)[np.ma.filled(values, 0)]
        known = [level for level in levels if level is not None]
        return pd.Series(pd.Categorical(labels, known, ordered="ordered" in classes), name=name)
    # Otherwise dates would pass for numbers, and 64-bit integers for tiny fractions.
    for dated, unit in (("Date", "D"), ("POSIXct", "s")):
        if dated in classes:
            numbers = np.ma.filled(values.astype(np.float64), np.nan)
            moments = pd.Series(pd.to_datetime(numbers, unit=unit), name=name)
            return moments if dated == "Date" else _in_zone(moments, vector, found)
    if "integer64" in classes:
        integers = np.asarray(values, dtype=np.float64).view(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, integers == -(2**63)), name=name)

    column = pd.Series(np.ma.getdata(values), name=name, dtype=_DTYPES[vector.kind])
    column = column.mask(np.ma.getmaskarray(values))
    # haven keeps the values that SPSS declares missing.
    declared = column.isin(vector.get("na_values")) & column.notna()
    if bounds := vector.get("na_range"):
        declared |= column.between(*bounds).fillna(False)
    column = without(column, declared, found)
    if "difftime" in classes:
        unit = vector.get("units")[0]
        found.units[name] = {"secs": "seconds", "mins": "minutes"}.get(unit, unit)
        found.note(name, f"{name!r} is a time in {found.units[name]}.")
    if "haven_labelled" in classes and "labels" in vector.attributes:
        names = vector.attributes["labels"].get("names")
        return labelled(column, dict(zip(vector.get("labels"), names, strict=True)), na, found)
    return column


def _in_zone(moments: pd.Series, vector: _Object, found: Remarks) -> pd.Series:
    """On the clock that R shows, so that midnight is a date. R too takes unknown zones for UTC."""
    if not (name := next(iter(vector.get("tzone")), "")):
        found.note(moments.name, f"{moments.name!r} names no time zone, so this machine's is used.")
    zone = None if name in ("UTC", "GMT") else tz.gettz(name or None)
    return moments if zone is None else moments.dt.tz_localize("UTC").dt.tz_convert(zone)


def _decoded(vector: _Object) -> Any:
    if vector.kind != "STR":
        return vector.values()
    texts = [vector.convert(node) for node in vector.node.value]
    if any(isinstance(text, bytes) for text in texts):
        raise InputError("Its text is in an unknown encoding. Name the file's encoding.")
    return np.array(texts, dtype=object)
