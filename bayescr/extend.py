"""All that a new family needs. The built-in families import nothing else from bayescr.

docs/extending.md builds one, step by step.
"""

from bayescr import style
from bayescr.design.formula import FormulaOrNumber as Formula
from bayescr.design.formula import crossed, factors_in, parse, terms_in, with_terms, words_in
from bayescr.design.keys import Key
from bayescr.design.labels import owner
from bayescr.design.links import FISHER_Z, IDENTITY, LOG, LOGIT
from bayescr.design.parameter import Parameter, Predictor
from bayescr.design.priors import Prior
from bayescr.design.quantity import Quantity
from bayescr.design.space import (
    GROUP,
    STATE,
    TIME,
    Gaps,
    Space,
    Variable,
    Words,
    factor,
    from_column,
    join_words,
    place,
    session_words,
    spread,
    time_words,
    words_at,
)
from bayescr.design.tensors import BIG, Tensor, log_sum_exp, pick, share_logits
from bayescr.encounters.animals import Animals, distinct_rows
from bayescr.encounters.drawing import draw_layout
from bayescr.encounters.histories import MAY_BE_PAIRS, UNKNOWN, UNSAMPLED, Histories
from bayescr.encounters.lives import Lives
from bayescr.encounters.mask import HECTARE, Mask, distance_to, inside, neighbour_spacing
from bayescr.encounters.searched import Searched, cross
from bayescr.encounters.spatial import LEFT_OUT, SpatialCaptures, Survey
from bayescr.encounters.studies import BROODS, COUNTS, Studies, Table
from bayescr.encounters.summaries import released
from bayescr.errors import DataError, ModelError, NeverCaught, choose, listing, suggest
from bayescr.fitting.estimates import Estimates
from bayescr.fitting.future import (
    Change,
    Future,
    Multipliers,
    Scenarios,
    changed_rate,
    plausible_states,
    refuse_other_years,
    scenarios_of,
)
from bayescr.fitting.states import REMOVED, animal_names, check_draws
from bayescr.fitting.summary import check_level, labelled
from bayescr.interpreter import record, simd
from bayescr.interpreter.jit import jit
from bayescr.interpreter.steps import take_step
from bayescr.interpreter.untraced import untraced
from bayescr.io import gis
from bayescr.io.read import read_table
from bayescr.likelihood.assembly import Likelihood
from bayescr.likelihood.breach import Breach
from bayescr.likelihood.chain import Cells, Chain, Matrix, along_last
from bayescr.likelihood.chains.family import ChainFamily
from bayescr.likelihood.chains.recursion import expected_in_states
from bayescr.likelihood.contract import Arrays, Family, HistoryFamily, Limits, Predictors, Terms, TimeCovariates
from bayescr.likelihood.drawn import Drawn, Kinds
from bayescr.likelihood.graph import Graph
from bayescr.likelihood.joined.cells import joined_space
from bayescr.likelihood.joined.family import Joined, JoinedWithN
from bayescr.likelihood.maths import (
    TINY,
    Survival,
    carried_on,
    choice,
    largest,
    log,
    log_add,
    log_bernoulli,
    log_complement,
    log_falling,
    log_normal_density,
    log_shares,
    log_sigmoid,
    multinomial,
    never_again,
    refined,
    running_total,
    survival,
)
from bayescr.likelihood.mixing import class_word, share_space
from bayescr.likelihood.profiles import differing_in_groups
from bayescr.likelihood.record_words import age_word, age_words, varying_words
from bayescr.likelihood.schedule import hide_states
from bayescr.likelihood.simulate import Seed
from bayescr.likelihood.specification import Specification, check_classes
from bayescr.limits import check_limit
from bayescr.model.base import Model
from bayescr.model.composite import Composite, Description, described
from bayescr.model.registry import register
from bayescr.posterior.prior_draws import prior_draws
from bayescr.present.forest import TWINS
from bayescr.progress import track
from bayescr.results.checks import GoodnessOfFit
from bayescr.results.fit import Fit
from bayescr.results.forecast import Forecast
from bayescr.twin.verdict import wald
