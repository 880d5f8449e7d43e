"""`report.html`: one page that needs no other file, and runs no script."""

from base64 import b64encode
from collections.abc import Mapping
from importlib import resources

import jinja2

from ccbm_fd.data.findings import Findings
from ccbm_fd.report.synopsis import Table, synopsis


def html(findings: Findings, pictures: Mapping[str, bytes]) -> str:
    """The page, with the PNG `pictures` inside it."""
    source = resources.files("ccbm_fd.report").joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined)
    seconds = [(name, f"{value:.2f} s") for name, value in findings.seconds.items()]
    return template.render(
        synopsis=synopsis(findings),
        warnings=findings.warnings,
        pictures={name: b64encode(picture).decode() for name, picture in pictures.items()},
        provenance=[
            Table("Inputs", list(findings.inputs.items())),
            Table("Versions", list(findings.versions.items())),
            Table("Time", seconds),
        ],
    )
