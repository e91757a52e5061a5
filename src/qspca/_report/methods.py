"""A methods paragraph for a fit of `SparseFactors`, with the references that it cites."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qspca import __version__
from qspca._meaning.enrichment import DEFAULT_FDR
from qspca._report import sentences
from qspca._report.analysis import Analysis
from qspca._text import counted

# From each citation, as the paragraph has it, to the reference.
_REFERENCES = {
    "Benjamini & Hochberg, 1995": (
        "Benjamini, Y., & Hochberg, Y. (1995). Controlling the false discovery rate: A practical and powerful "
        "approach to multiple testing. Journal of the Royal Statistical Society, Series B, 57(1), 289-300."
    ),
    "Blondel et al., 2008": (
        "Blondel, V. D., Guillaume, J.-L., Lambiotte, R., & Lefebvre, E. (2008). Fast unfolding of communities in "
        "large networks. Journal of Statistical Mechanics: Theory and Experiment, 2008(10), P10008."
    ),
    "Bresler et al., 2018": (
        "Bresler, G., Park, S. M., & Persu, M. (2018). Sparse PCA from sparse linear regression. Advances in Neural "
        "Information Processing Systems (NeurIPS). arXiv:1811.10106."
    ),
    "Golino & Epskamp, 2017": (
        "Golino, H. F., & Epskamp, S. (2017). Exploratory graph analysis: A new approach for estimating the number "
        "of dimensions in psychological research. PLoS ONE, 12(6), e0174035."
    ),
    "Green & Yang, 2009": (
        "Green, S. B., & Yang, Y. (2009). Reliability of summed item scores using structural equation modeling: An "
        "alternative to coefficient alpha. Psychometrika, 74(1), 155-167."
    ),
    "Haberman, 2008": (
        "Haberman, S. J. (2008). When can subscores have value? Journal of Educational and Behavioral Statistics, "
        "33(2), 204-229."
    ),
    "Horn, 1965": (
        "Horn, J. L. (1965). A rationale and test for the number of factors in factor analysis. Psychometrika, 30(2), "
        "179-185."
    ),
    "Jöreskog, 1969": (
        "Jöreskog, K. G. (1969). A general approach to confirmatory maximum likelihood factor analysis. "
        "Psychometrika, 34(2), 183-202."
    ),
    "Maydeu-Olivares & Coffman, 2006": (
        "Maydeu-Olivares, A., & Coffman, D. L. (2006). Random intercept item factor analysis. Psychological Methods, "
        "11(4), 344-362."
    ),
    "McDonald, 1999": "McDonald, R. P. (1999). Test theory: A unified treatment. Mahwah, NJ: Erlbaum.",
    "Meinshausen & Bühlmann, 2006": (
        "Meinshausen, N., & Bühlmann, P. (2006). High-dimensional graphs and variable selection with the lasso. "
        "Annals of Statistics, 34, 1436-1462."
    ),
    "Olsson, 1979": (
        "Olsson, U. (1979). Maximum likelihood estimation of the polychoric correlation coefficient. Psychometrika, "
        "44(4), 443-460."
    ),
    "Satorra & Bentler, 1994": (
        "Satorra, A., & Bentler, P. M. (1994). Corrections to test statistics and standard errors in covariance "
        "structure analysis. In A. von Eye & C. C. Clogg (Eds.), Latent variables analysis: Applications for "
        "developmental research (pp. 399-419). Thousand Oaks, CA: Sage."
    ),
    "Zou & Hastie, 2005": (
        "Zou, H., & Hastie, T. (2005). Regularization and variable selection via the elastic net. Journal of the "
        "Royal Statistical Society, Series B, 67(2), 301-320."
    ),
}
# These change how a fit runs, and not what it finds.
_RUNNING = ("n_jobs", "progress")


class Methods(NamedTuple):
    text: str
    references: list[str]


def methods(analysis: Analysis) -> Methods:
    """Only what was done in this analysis is described, and only what is cited is listed."""
    if (release := getattr(analysis.model, "_fitted_by", __version__)) != __version__:
        return Methods(f"The factors were found by qspca {release}. For a methods paragraph, fit them again.", [])
    text = " ".join([*_data(analysis), *_search(analysis), *_factor_model(analysis), *_checks(analysis)])
    return Methods(text, [reference for citation, reference in _REFERENCES.items() if citation in text])


def _data(analysis: Analysis) -> Iterator[str]:
    model = analysis.model
    yield (
        f"We analysed {counted(model.n_features_in_, 'variable')} in {counted(model.n_samples_, 'sample')} with "
        f"SparseFactors from qspca {__version__}, using {_options(analysis)}."
    )
    yield from sentences.preprocessing(model._preprocessing, citation=" (Olsson, 1979)")
    if analysis.row_notes:
        yield "The samples were treated as independent, although the program found signs that they are not."


def _options(analysis: Analysis) -> str:
    """Those that differ from the defaults, as Python takes them."""
    model = analysis.model
    defaults = type(model)().get_params(deep=False)
    given = {name: value for name, value in model.get_params(deep=False).items() if name not in _RUNNING}
    given["adjust"] = list(model._preprocessing.adjust) or None
    if isinstance(given["random_state"], np.random.Generator | np.random.RandomState):
        given["random_state"] = None
    changed = [f"{name}={value!r}" for name, value in given.items() if repr(value) != repr(defaults[name])]
    return f"{', '.join(changed)} and otherwise the default options" if changed else "the default options"


def _search(analysis: Analysis) -> Iterator[str]:
    model = analysis.model
    if analysis.has_yea_saying:
        yield "Acquiescence was modelled as a random intercept (Maydeu-Olivares & Coffman, 2006), and set aside."
    elif model.n_background_:
        yield f"We set aside {counted(model.n_background_, 'broad factor')} as background."
    edges = "the positive edges of the resulting graph" if model._preprocessing.counts else "the resulting graph"
    yield (
        "Each variable was regressed on its nearest neighbours with the elastic net (Meinshausen & Bühlmann, 2006; "
        f"Zou & Hastie, 2005). Groups were proposed by the communities of {edges} (Blondel et al., 2008), much as in "
        "exploratory graph analysis (Golino & Epskamp, 2017), by rotated principal components, and by pooling weakly "
        "related variables."
    )
    used = int(np.count_nonzero(model.components_.any(axis=0)))
    found = f"{counted(model.n_components_, 'factor')}, made of {counted(used, 'variable')}"
    if model._chooses_count:
        yield (
            "Related groups were joined unless each had added value (Haberman, 2008) and the likelihood supported "
            "several factors. A proposal was kept if its penalised likelihood was beyond chance, and either its "
            "members predicted one another better than the rest of the table did, or the accepted scores left much "
            "of its factor unexplained. Doubtful groups gave way to a rotation of as many factors as parallel "
            f"analysis counted (Horn, 1965), if its likelihood was larger. This gave {found}. The residuals were "
            "tested for a further sparse component (Bresler et al., 2018)."
        )
    else:
        yield (
            f"We asked for {found}; the program takes the level of its tree of groups that has that number, or else "
            "rotates principal components."
        )
    if any(each.reproducibility is not None for each in analysis.components):
        yield (
            "Reproducibility is the agreement, from 0 to 1, between the members that two disjoint halves of the "
            "samples pick for a factor, averaged over several random splits."
        )


def _factor_model(analysis: Analysis) -> Iterator[str]:
    measurement = analysis.measurement
    if measurement is None or np.isnan(measurement.loading).all():
        return
    model = "a model with a factor for each group, free to correlate with the others,"
    if not measurement.is_joint or analysis.model.n_components_ == 1:
        model = "a one-factor model of each group,"
    left_in = ", with the background left in" if analysis.background else ""
    yield (
        f"Standardised loadings and omega (McDonald, 1999) come from {model} fitted by maximum likelihood "
        f"(Jöreskog, 1969){left_in}."
    )
    if analysis.model._preprocessing.ordinal:
        yield "Omega is that of the sum of the items' answers (Green & Yang, 2009)."
    if not np.isnan(measurement.low).all():
        yield {
            "normal": "The 95% intervals assume normal data.",
            "sandwich": "The 95% intervals use robust (sandwich) standard errors (Satorra & Bentler, 1994).",
            "jackknife": "The 95% intervals use jackknife standard errors.",
        }[measurement.errors_from]
    if measurement.fit:
        scaled = measurement.fit.get("scaled_chi_square") == measurement.fit["chi_square"]
        how = " (scaled; Satorra & Bentler, 1994)" if scaled else ""
        yield f"The model's fit was {sentences.fit_figures(measurement.fit, how)}."
    yield "The groups were chosen on the same samples, so these figures describe them and do not confirm them."


def _checks(analysis: Analysis) -> Iterator[str]:
    checks = analysis.checks
    rate = f"at a false discovery rate of {DEFAULT_FDR:.0%} (Benjamini & Hochberg, 1995)"
    if checks.test is not None:
        null = "permuted" if checks.test.null == "permutation" else "simulated normal"
        yield f"The table was tested against {checks.test.n_draws} {null} tables (p = {checks.test.p_value:.2g})."
    if checks.stability is not None:
        yield f"Stability was assessed in {checks.stability.n_draws} refits on random halves of the samples."
    if checks.selections:
        yield (
            "Members were tested on a held-out third of the samples, at a false discovery rate of "
            f"{checks.fdr:.3g} (Benjamini & Hochberg, 1995)."
        )
    if analysis.enrichment is not None:
        yield f"Factors were matched to known sets by hypergeometric tests, {rate}."
    if analysis.associations is not None:
        yield f"Scores were compared with the samples' labels by F tests on ranks, {rate}."
