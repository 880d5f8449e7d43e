"""`report.html`: one page that needs no other file, and runs no script."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import resources

import jinja2

from ccbm_fd.data.findings import Findings
from ccbm_fd.report.synopsis import synopsis
from ccbm_fd.report.tables import Synopsis, Table


def html(findings: Findings, pictures: Mapping[str, bytes], *, embedded: bool = False) -> str:
    """The page, with the PNG `pictures` inside it; if `embedded`, as a part of a notebook's."""
    seconds = [(name, f"{value:.2f} s") for name, value in findings.seconds.items()]
    provenance = [
        Table("Inputs", list(findings.inputs.items())),
        Table("Versions", list(findings.versions.items())),
        Table("Time", seconds),
    ]
    return rendered(synopsis(findings), findings.warnings, pictures, provenance, embedded=embedded)


def rendered(
    content: Synopsis,
    warnings: Sequence[str],
    pictures: Mapping[str, bytes],
    provenance: list[Table],
    *,
    embedded: bool = False,
) -> str:
    return _template().render(
        synopsis=content,
        warnings=warnings,
        pictures={name: b64encode(picture).decode() for name, picture in pictures.items()},
        provenance=provenance,
        embedded=embedded,
    )


@cache
def _template() -> jinja2.Template:
    source = resources.files("ccbm_fd.report").joinpath("page.html").read_text(encoding="utf-8")
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
