"""`report.html`: one page that needs no other file, and runs no script."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from functools import cache

import jinja2

from ccbm_fd.data.findings import Findings
from ccbm_fd.data.resistivity_findings import ResistivityFindings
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
    wafer = None
    if isinstance(findings, ResistivityFindings) and findings.dies:
        from ccbm_fd.report.wafer_maps import maps  # it imports Matplotlib

        wafer = maps(findings, findings.dies)
    content = synopsis(findings)
    return rendered(
        content, findings.warnings, pictures, provenance, embedded=embedded, wafer=wafer
    )


def rendered(
    content: Synopsis,
    warnings: Sequence[str],
    pictures: Mapping[str, bytes],
    provenance: list[Table],
    *,
    embedded: bool = False,
    wafer: Mapping[str, object] | None = None,
) -> str:
    return _template().render(
        synopsis=content,
        warnings=warnings,
        pictures={name: b64encode(picture).decode() for name, picture in pictures.items()},
        provenance=provenance,
        embedded=embedded,
        wafer=wafer,
    )


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader("ccbm_fd.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("page.html")
