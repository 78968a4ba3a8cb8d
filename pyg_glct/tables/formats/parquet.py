"""Parquet files, through pyarrow. The columns' names are the sheet's first row."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pyg_glct.tables.formats.edit import Edit
from pyg_glct.tables.formats.limits import MAX_UNPACKED, check_size
from pyg_glct.tables.formats.sheet import BLOCK, BLOCK_TEXT, STORED, Sheet


class ParquetSheet(Sheet):
    has_headings = True
    suffixes = (".parquet", ".pq")

    def __init__(self, path: Path, raw: bytes) -> None:
        self._raw = raw
        # Until pandas has handed pyarrow some periods, pyarrow reads them as plain numbers.
        pa.array(pd.period_range("2000", periods=1).array)
        file = pq.ParquetFile(pa.BufferReader(raw))
        super().__init__(path, _rows(file, _check_size(path, raw)))

    def write(self, path: Path, edit: Edit) -> None:
        table = pq.ParquetFile(pa.BufferReader(self._raw)).read()
        changed = edit.by_column(range(1, 1 + table.num_rows))
        if added := edit.added:
            sources = zip(*(rows for rows, _ in added), strict=True)
            copies = [_copied(*pair) for pair in zip(table.columns, sources, strict=False)]
            copies += [pa.nulls(len(added), column.type) for column in table.columns[len(copies) :]]
            more = pa.table(copies, names=table.column_names)
            table = pa.concat_tables([table, more], promote_options="default")

        fields, columns = list(table.schema), table.columns
        for column, (numbers, texts) in changed.items():
            columns[column] = _edited(columns[column], numbers, texts, edit)
            fields[column] = fields[column].with_type(columns[column].type).with_nullable(True)
        retyped = {new.name for i, new in enumerate(fields) if new.type != table.schema[i].type}
        schema = pa.schema(fields, _metadata(table.schema, retyped))
        with path.open("wb") as file:
            pq.write_table(pa.table(columns, schema=schema), file)


def _check_size(path: Path, raw: bytes) -> int:
    """Returns the size of the text, which is measured before its dictionaries are expanded."""
    metadata = pq.ParquetFile(pa.BufferReader(raw)).metadata
    groups = [metadata.row_group(i) for i in range(metadata.num_row_groups)]
    values = size = 0
    for i in range(metadata.num_columns):
        chunks, column = [group.column(i) for group in groups], metadata.schema.column(i)
        values += (count := sum(chunk.num_values for chunk in chunks))
        stored = sum(chunk.total_uncompressed_size for chunk in chunks)
        size += count * max(0, column.length or 0)
        check_size(path, cells=max(values, metadata.num_rows), unpacked=max(size, stored))
        if column.physical_type == "BYTE_ARRAY":
            # The delta encodings cannot be read as a dictionary. No value outgrows its column.
            is_delta = any("DELTA" in name for chunk in chunks for name in chunk.encodings)
            file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=None if is_delta else [i])
            rows = min(BLOCK, MAX_UNPACKED // (stored + 1) + 1) if is_delta else BLOCK
            for batch in file.reader.iter_batches(rows, range(len(groups)), column_indices=[i]):
                check_size(path, unpacked=(size := size + _text_size(batch.column(0))))
    return size


def _text_size(array: pa.Array) -> int:
    if isinstance(array, pa.ExtensionArray):
        return _text_size(array.storage)
    if isinstance(array, pa.DictionaryArray):
        return pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0
    if isinstance(array, pa.StructArray):
        return sum(map(_text_size, array.flatten()))
    return _text_size(array.values) if pa.types.is_nested(array.type) else array.nbytes


def _rows(file: pq.ParquetFile, text_size: int) -> Iterator[list[str]]:
    names = file.schema_arrow.names
    yield ["" if name.startswith("__index_level_") else name.replace("\0", "") for name in names]
    rows = min(BLOCK // max(1, len(names)), file.metadata.num_rows * BLOCK_TEXT // (text_size + 1))
    for batch in file.iter_batches(batch_size=max(64, rows)):
        yield from map(list, zip(*map(_texts, batch.columns), strict=True))


def _texts(column: pa.Array | pa.ChunkedArray) -> list[str]:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if isinstance(column.type, pa.BaseExtensionType):
        is_pandas = column.type.extension_name.startswith("pandas.")
        texts = list(map(_object_text, column.to_pandas() if is_pandas else column.to_pylist()))
    elif pa.types.is_nested(column.type) or "binary" in str(column.type):
        texts = list(map(_object_text, column.to_pylist()))
    else:
        texts = column.cast(pa.string()).fill_null("").to_pylist()
        if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
            return [text and text + STORED for text in texts]
    return [text.replace("\0", "") for text in texts]


def _object_text(value: object) -> str:
    """Lists and records as JSON. Bytes as the text that they spell, or else in hexadecimal."""
    if isinstance(value, list | dict):
        return json.dumps(value, default=_object_text, ensure_ascii=False)
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        return text if text.isprintable() and "\ufffd" not in text else f"0x{value.hex()}"
    return "" if value is None or value is pd.NaT else str(value)


def _copied(column: pa.ChunkedArray, sources: tuple[int | str, ...]) -> pa.ChunkedArray:
    rows = [row - 1 if isinstance(row, int) and row > 0 else None for row in sources]
    copies = column.take(pa.array(rows, pa.int64()))
    given = [row or None if isinstance(row, str) else None for row in sources]
    texts = pa.array(given, pa.string())
    return pc.coalesce(copies, texts.cast(column.type)) if texts.null_count < len(texts) else copies


def _edited(old: pa.ChunkedArray, numbers: np.ndarray, texts: np.ndarray, edit: Edit) -> pa.Array:
    """Floats and text keep their type. Integers become floats if they must."""
    is_number, is_text = ~np.isnan(numbers), texts != None  # noqa: E711
    old = old.cast(old.type.value_type) if pa.types.is_dictionary(old.type) else old
    is_numeric = pa.types.is_floating(old.type) or pa.types.is_integer(old.type)
    is_numeric |= pa.types.is_decimal(old.type) or pa.types.is_null(old.type)
    if not is_numeric or edit.holds_text:
        typed = [text.removesuffix(STORED) for text in _texts(old)]
        cells = np.where(is_text, texts, np.array(typed, dtype=object))
        cells[is_number] = [edit.spell(number) for number in numbers[is_number].tolist()]
        return pa.array(cells, pa.string())
    kept = old.cast(pa.float64(), safe=False).to_numpy()
    new = pa.array(np.where(is_number | is_text, numbers, kept), from_pandas=True)
    return new.cast(old.type) if pa.types.is_floating(old.type) else new


def _metadata(schema: pa.Schema, retyped: set[str]) -> dict[bytes, bytes] | None:
    """pandas would cast a column back to the type that it noted."""
    if not schema.pandas_metadata:
        return schema.metadata
    noted = schema.pandas_metadata
    noted["columns"] = [c for c in noted["columns"] if c.get("field_name") not in retyped]
    return {**schema.metadata, b"pandas": json.dumps(noted).encode()}
