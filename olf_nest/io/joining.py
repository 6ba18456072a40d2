"""Tables of several trials or tasks as one."""

from collections.abc import Sequence

import pandas as pd

Tables = dict[str, pd.DataFrame]


def join_tables(parts: Sequence[Tables]) -> Tables:
    """Concatenate tables by name. A categorical column stays categorical."""
    joined = {}
    for name in sorted({name for part in parts for name in part}):
        tables = [part[name] for part in parts if name in part]
        tables = [table for table in tables if len(table)] or tables[:1]
        for column in tables[0].select_dtypes("category"):
            seen = (value for t in tables for value in t[column].astype("category").cat.categories)
            kind = pd.CategoricalDtype(list(dict.fromkeys(seen)))
            tables = [table.astype({column: kind}) for table in tables]
        joined[name] = pd.concat(tables, ignore_index=True)
    return joined
