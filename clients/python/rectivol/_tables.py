"""pandas, Polars and Arrow tables, in and out. Neither pandas nor Polars is imported unless one is given."""

import sys
from typing import Any, Literal, TypeAlias

import pyarrow as pa

Table: TypeAlias = Any
Kind: TypeAlias = Literal["pandas", "polars", "arrow"]


def kind_of(table: object) -> Kind | None:
    """None for what is not a table."""
    libraries: tuple[Kind, ...] = ("pandas", "polars")
    for library in libraries:
        if isinstance(table, getattr(sys.modules.get(library), "DataFrame", ())):
            return library
    return "arrow" if hasattr(table, "__arrow_c_stream__") or hasattr(table, "__arrow_c_array__") else None


def to_arrow(table: Table) -> pa.Table:
    converted = _from_pandas(table) if kind_of(table) == "pandas" else pa.table(table)
    # The core takes shared buffers on trust.
    converted.validate(full=True)
    return converted


def from_arrow(table: Table, kind: Kind) -> Table:
    if kind == "polars":
        import polars

        return polars.DataFrame(pa.table(table))
    return pa.table(table).to_pandas() if kind == "pandas" else pa.table(table)


def _from_pandas(frame: Table) -> pa.Table:
    """A named index counts as columns. A column of mixed types goes as text, to be judged row by row."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    columns = [*((name, frame.index.get_level_values(name)) for name in levels), *frame.items()]
    arrays = []
    for _, column in columns:
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError, TypeError):
            arrays.append(pa.array(column.astype("string"), from_pandas=True))
    return pa.table(arrays, names=[str(name) for name, _ in columns])
