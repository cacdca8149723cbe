"""One self-contained web page for a fit."""

import base64
import html
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from bayescr import __version__
from bayescr.errors import listing
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.summary import labelled
from bayescr.present import description, tables

CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem } section { overflow-x: auto } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0; border: 0 }
th, td { padding: .15rem .6rem; text-align: left; border: 0; border-bottom: 1px solid #e5e5e5 }
tbody th { white-space: nowrap } #warnings { background: #fff4e0; padding: 0 1rem .5rem }
"""


class Verdict(Protocol):
    """What the report shows of a fit's checks."""

    @property
    def verdict(self) -> str: ...

    def parts(self) -> tables.Parts: ...

    def plot(self) -> Any: ...


def _image(figure: Any, words: str) -> str:
    import matplotlib.pyplot as plt

    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    plt.close(figure)
    return f'<img alt="{words}" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'


def methods(fit: Estimates) -> str:
    """A paragraph for a paper, to adapt."""
    setup = fit.setup
    formulas = "; ".join(f"{name} {formula}" for name, formula in description.formulas(setup)["formula"].items())
    recipe = setup.recipe
    cited = f"{recipe.title} ({recipe.source})" if recipe.source else recipe.title
    text = [
        f"We analysed {setup.data.n_animals:,} animals with bayescr {__version__}, using this model: "
        f"{cited}, with {formulas}."
    ]
    if fit.posterior:
        chains, draws = fit.posterior.theta.shape[:2]
        table = fit.summary()
        if fit.posterior.M:
            text.append(
                f"Abundance was estimated by data augmentation (Royle, Dorazio and Link 2007) with M = {fit.posterior.M}, and "
                "the latent states were summed out."
            )
        text.append(
            "The priors were as follows. "
            + "; ".join(f"{name}: {prior}" for name, prior in description.priors(setup).items())
            + "."
        )
        text.append(
            f"We drew {chains} chains of {draws} draws (seed {fit.seed}) with the No-U-Turn sampler (Hoffman and "
            "Gelman 2014) through PyMC "
            f"(Abril-Pla et al. 2023) and nutpie. R-hat was at most {table['r_hat'].max():.3f} and the effective "
            "sample size at least "
            f"{table['ess'].min():.0f} (Vehtari et al. 2021). "
            "We report posterior means with equal-tailed 95% intervals."
        )
    if fit.maximum:
        text.append(
            f"Maximum-likelihood estimates are from the {setup.kind + ' ' if setup.estimates_n else ''}likelihood, "
            "with 95% Wald intervals on the link scale"
            + (" and a lognormal interval on the animals not seen (Chao 1987)." if setup.estimates_n else ".")
        )
        profiled = fit.summary().query("note.str.contains('from the profile')").index
        if len(profiled):
            text.append(f"For {listing(profiled, 20)}, a limit that was too narrow came from the profile likelihood.")
        if fit.c_hat > 1:
            text.append(f"We multiplied the variances of these estimates by ĉ = {fit.c_hat:g}, for overdispersion.")
    return " ".join(text)


def write_report(
    fit: Estimates, warnings: list[str], check: Verdict, figures: Mapping[str, Any], path: str | os.PathLike[str]
) -> None:
    """Write the page. It loads nothing from elsewhere and runs no script."""
    data = fit.setup.data
    pictures = [_image(figure, words) for words, figure in figures.items()]
    sections = {
        "Warnings": tables.as_html(check.verdict, None, warnings),
        "Data": data._repr_html_(),
        "Model": description.as_html(fit.setup),
        "Estimates": tables.as_html(description.fit_heading(fit), labelled(fit.summary())) + "".join(pictures),
        "Checks": tables.as_html(*check.parts()) + _image(check.plot(), "Observed and simulated counts"),
        "Methods": f"<p>{html.escape(methods(fit))}</p>",
    }
    title = html.escape(f"{fit.setup.recipe.title}: {data.source}")
    body = "".join(
        f'<section id="{name.lower()}"><h2>{name}</h2>{content}</section>' for name, content in sections.items()
    )
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{title}</title><style>{CSS}</style>"
    Path(path).write_text(
        f'<!doctype html><html lang="en"><head>{head}</head><body><h1>{title}</h1>{body}</body></html>',
        encoding="utf-8",
    )
