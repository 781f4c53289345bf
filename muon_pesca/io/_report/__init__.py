"""Filling the report's template."""

import os
from collections.abc import Callable, Sequence
from importlib.resources import files

from ... import _results
from ..._files import check_holds_no_data, replacing
from ..._results import Data
from . import digest, factors, methods, sections


def write(
    data: Data,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    labels: str | None = None,
    key: str = "pesca",
    earlier: Sequence[str] = (),
    reword: Callable[[str], str] = str,
) -> None:
    """Write the page. The command adds ``earlier`` warnings, from reading, and ``reword`` names its flags."""
    from jinja2 import Environment, StrictUndefined

    stored = _results.read(data, key)
    if stored.projected:
        raise ValueError(
            "This object was projected, not fitted. Report on the reference, or call tl.fit on it."
        )
    check_holds_no_data(path)
    modalities = sections.modalities(stored)
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"percent": digest.percent, "pvalue": digest.pvalue, "count": "{:,}".format}
    page = environment.from_string(files(__name__).joinpath("page.html").read_text(encoding="utf-8")).render(
        title=title or "Shared and distinct variation",
        n_samples=data.n_obs,
        subjects=stored.params.get("subjects"),
        modalities=modalities,
        color={modality["name"]: modality["color"] for modality in modalities},
        overview=sections.overview(stored),
        warnings=[reword(message) for message in (*earlier, *sections.warnings(stored))],
        predicted=sections.predicted(stored),
        suspects=sections.suspects(stored),
        methods=methods.paragraph(stored),
        **factors.describe(stored, labels),
    )
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
