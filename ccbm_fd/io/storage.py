"""Findings on disk: `result.json`, and a NumPy archive beside it for the large arrays.

The layout follows the dataclasses, with their public fields and properties. A reader skips what it
does not know and gives missing fields their defaults, so a new field with a default fits in.
"""

import hashlib
import inspect
import io
import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from ccbm_fd.common.errors import InputError
from ccbm_fd.data.findings import Findings

FORMAT = 1
RESULT = "result.json"
INLINE = {
    "centre",
    "covariance",
    "outline",
    "centroid",
    "centroid_covariance",
    "position",
    "history",
    "drawn",
}
"""Arrays that scripts read from the JSON itself. In place of any other it has {"array": key}."""

Kind = TypeVar("Kind", bound=Findings)
Arrays = dict[str, NDArray[Any]]


def write(findings: Findings, directory: Path, *, job: str, archive: str) -> None:
    """Write both files. The JSON lists whatever else `directory` holds as part of the result."""
    arrays: Arrays = {}
    document = {"format": FORMAT, "job": job, **_encode(findings, (), arrays)}
    np.savez(directory / archive, allow_pickle=False, **arrays)
    document["archive"] = {"file": archive, "sha256": _digest((directory / archive).read_bytes())}
    document["files"] = sorted(file.name for file in directory.iterdir())
    (directory / RESULT).write_text(_indented(document) + "\n", encoding="utf-8")


def read(directory: Path, kinds: Mapping[str, type[Kind]]) -> Kind:
    """The findings in `directory`, as the class that `kinds` gives for their job."""
    path = directory / RESULT
    try:
        document = json.loads(path.read_bytes())
        if document["format"] > FORMAT:
            raise InputError(
                f"{path}: format {document['format']} is newer than this version reads "
                f"({FORMAT}); upgrade ccbm-fd"
            )
        archive = directory / document["archive"]["file"]
        content = archive.read_bytes()
        if _digest(content) != document["archive"]["sha256"]:
            raise InputError(f"{archive} is damaged, or comes from another run than {RESULT}")
        findings: Kind = _decode(document, kinds[document["job"]], np.load(io.BytesIO(content)))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is not a complete result ({error!r})") from None
    return findings


def listed_files(directory: Path) -> list[Path]:
    """The files in `directory` that its result names as its own."""
    try:
        names = set(json.loads((directory / RESULT).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return []
    return [file for file in directory.iterdir() if file.name in names]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _key(name: str) -> str:
    """A field is spelt with an underscore at its end where its name is a keyword of Python."""
    return name.removesuffix("_")


def _encode(value: Any, path: tuple[str, ...], arrays: Arrays) -> Any:
    """Plain JSON data. Strict JSON has no NaN or infinity: they become null and "inf"."""
    if is_dataclass(value):
        derived = inspect.getmembers(type(value), inspect.isdatadescriptor)
        names = [field.name for field in fields(value)] + [name for name, _ in derived]
        value = {_key(name): getattr(value, name) for name in names if not name.startswith("_")}
    if isinstance(value, np.ndarray) and INLINE.isdisjoint(path):
        arrays[key := ".".join(path)] = value
        return {"array": key}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _encode(item, (*path, str(key)), arrays) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_encode(item, (*path, str(index)), arrays) for index, item in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def _decode(data: Any, kind: Any, arrays: Mapping[str, NDArray[Any]]) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        (present,) = (part for part in parts if part is not NoneType)
        return None if data is None else _decode(data, present, arrays)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = get_type_hints(kind)
        names = [field.name for field in fields(kind) if _key(field.name) in data]
        return kind(**{name: _decode(data[_key(name)], hints[name], arrays) for name in names})
    if origin is tuple:
        kinds = parts[:1] * len(data) if parts[-1] is Ellipsis else parts
        return tuple(_decode(item, part, arrays) for item, part in zip(data, kinds, strict=True))
    if origin is dict:
        return {parts[0](key): _decode(item, parts[1], arrays) for key, item in data.items()}
    if kind is float:
        return math.nan if data is None else float(data)
    if isinstance(data, dict):
        return arrays[data["array"]]
    return np.array(data, float) if isinstance(data, list) else data


def _indented(data: Any, indent: str = "") -> str:
    """Indented JSON in which an array of numbers keeps to one line."""
    inner = indent + "  "
    if isinstance(data, dict) and data and "array" not in data:
        lines = [
            f"{inner}{json.dumps(key)}: {_indented(item, inner)}" for key, item in data.items()
        ]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(data, list) and data and isinstance(data[0], dict | str):
        return "[\n" + ",\n".join(inner + _indented(item, inner) for item in data) + f"\n{indent}]"
    return json.dumps(data, allow_nan=False)
