"""One self-contained web page for a fit."""

import base64
import html
import io
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from bayescr import __version__
from bayescr.errors import listing
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.setup import Setup
from bayescr.fitting.summary import labelled
from bayescr.present import description, tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSS = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem } section { overflow-x: auto } img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; margin: .5rem 0; border: 0 }
th, td { padding: .15rem .6rem; text-align: left; border: 0; border-bottom: 1px solid #e5e5e5 }
figure { margin: 1.5rem 0 } figcaption { font-weight: 600 } h1 { overflow-wrap: anywhere }
tbody th { white-space: nowrap } #warnings { background: #fff4e0; padding: 0 1rem .5rem }
"""


class Verdict(Protocol):
    """What the report shows of a fit's checks."""

    @property
    def verdict(self) -> str: ...

    def parts(self) -> tables.Parts: ...

    def plot(self) -> "Figure": ...


def _image(figure: "Figure", words: str) -> str:
    import matplotlib.pyplot as plt  # noqa: PLC0415 (slow to import)

    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    plt.close(figure)
    encoded = base64.b64encode(picture.getvalue()).decode()
    words = html.escape(words)
    image = f'<img alt="{words}" src="data:image/png;base64,{encoded}">'
    return f"<figure><figcaption>{words[0].upper()}{words[1:]}</figcaption>{image}</figure>"


def _about_the_model(setup: Setup) -> str:
    formulas = "; ".join(f"{name} {formula}" for name, formula in description.formulas(setup)["formula"].items())
    recipe = setup.recipe
    cited = f"{recipe.title} ({recipe.source})" if recipe.source else recipe.title
    links = "".join(f" The link for {name} was {link}." for name, link in setup.spec.links.items())
    return (
        f"We analysed {description.data_of(setup).n_animals:,} animals with bayescr {__version__}, using this model: "
        f"{cited}, with {formulas}.{links}"
    )


def _about_the_posterior(estimates: Estimates) -> list[str]:
    posterior = estimates.bayes
    sentences = []
    if posterior.M:
        sentences.append(
            f"Abundance was estimated by data augmentation (Royle, Dorazio and Link 2007) with M = {posterior.M}, "
            "and the latent states were summed out."
        )
    priors = "; ".join(f"{name}: {prior}" for name, prior in description.priors(estimates.setup).items())
    sentences.append(f"The priors were as follows. {priors}.")
    chains, draws = posterior.theta.shape[:2]
    table = estimates.summary()
    sentences.append(
        f"We drew {chains} chains of {draws} draws (seed {estimates.seed}) with the No-U-Turn sampler (Hoffman and "
        f"Gelman 2014) through PyMC (Abril-Pla et al. 2023) and nutpie. R-hat was at most {table['r_hat'].max():.3f} "
        f"and the effective sample size at least {table['ess'].min():.0f} (Vehtari et al. 2021). "
        "We report posterior means with equal-tailed 95% intervals."
    )
    return sentences


def _about_the_mle(estimates: Estimates) -> list[str]:
    setup = estimates.setup
    likelihood = "likelihood"
    intervals = f"95% Wald intervals on the {'logit or log' if setup.spec.links else 'link'} scale"
    if setup.estimates_n or setup.kind == "full":
        likelihood = f"{setup.kind} likelihood"
        intervals += " and a lognormal interval on the animals not seen (Chao 1987)"
    sentences = [f"Maximum-likelihood estimates are from the {likelihood}, with {intervals}."]
    profiled = [row for row, note in estimates.summary()["note"].items() if "from the profile" in note]
    if profiled:
        sentences.append(f"For {listing(profiled, 20)}, a limit that was too narrow came from the profile likelihood.")
    if estimates.c_hat > 1:
        sentences.append(
            f"We multiplied the variances of these estimates by ĉ = {estimates.c_hat:g}, for overdispersion."
        )
    return sentences


def methods(estimates: Estimates) -> str:
    """A paragraph for a paper, to adapt."""
    sentences = [_about_the_model(estimates.setup)]
    if estimates.posterior:
        sentences += _about_the_posterior(estimates)
    if estimates.maximum:
        sentences += _about_the_mle(estimates)
    return " ".join(sentences)


def _page(title: str, sections: Mapping[str, str]) -> str:
    title = html.escape(title)
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{title}</title><style>{CSS}</style>"
    )
    body = f"<h1>{title}</h1>"
    for name, content in sections.items():
        body += f'<section id="{name.lower()}"><h2>{name}</h2>{content}</section>'
    return f'<!doctype html><html lang="en"><head>{head}</head><body>{body}</body></html>'


def write_report(
    estimates: Estimates,
    warnings: list[str],
    check: Verdict,
    figures: Mapping[str, "Figure"],
    path: str | os.PathLike[str],
) -> None:
    """Write the page. It loads nothing from elsewhere and runs no script."""
    setup = estimates.setup
    pictures = "".join(_image(figure, words) for words, figure in figures.items())
    data = replace(setup.data, notes=())._repr_html_()
    sections = {
        "Warnings": tables.as_html(check.verdict, None, warnings),
        "Data": data + _image(setup.data.plot(), "The data") + tables.notes_as_html(setup.data.notes),
        "Model": description.as_html(setup),
        "Estimates": tables.as_html(description.fit_heading(estimates), labelled(estimates.summary())) + pictures,
        "Checks": tables.as_html(*check.parts()) + _image(check.plot(), "Observed and simulated counts"),
        "Methods": f"<p>{html.escape(methods(estimates))}</p>",
    }
    page = _page(f"{setup.recipe.title}: {setup.data.source}", sections)
    Path(path).write_text(page, encoding="utf-8")
