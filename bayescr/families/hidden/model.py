"""The model that users call to state a multievent model of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from functools import cached_property, partial

import numpy as np

from bayescr.extend import (
    UNKNOWN,
    Formula,
    Histories,
    Model,
    ModelError,
    Specification,
    TimeCovariates,
    check_limit,
    choose,
    listing,
    register,
    words_in,
)
from bayescr.families.hidden.likelihood import HiddenStatesLikelihood, Structure
from bayescr.families.hidden.patterns import Cell, Pattern, Written, product, read_steps
from bayescr.families.hidden.steps import Step

NO_CODE = "?"
NOT_SEEN = "not seen"


def _names(value: object, argument: str, example: str) -> list[str]:
    """A list of different labels."""
    if isinstance(value, str) or not isinstance(value, Sequence | np.ndarray):
        raise ModelError(f"{argument}={value!r} must be a list, such as {example}.")
    labels = [str(label) for label in value]
    if len(set(labels)) < len(labels):
        raise ModelError(f"{argument}={labels} has a name twice. Give each once.")
    return labels


def _between_steps(done: Sequence[Pattern], states: Sequence[str], are_states: bool) -> list[str]:
    """Labels for what some steps lead to: the states; or else the one state that each comes from, or its number."""
    if are_states and all(step.names.shape == (len(states), len(states)) for step in done):
        return list(states)
    comes_from = product(done).T > 0
    return [states[own.argmax()] if own.sum() == 1 else f"row {row}" for row, own in enumerate(comes_from, 1)]


@register
class HiddenStates(Model):
    """Any multievent model, from pattern matrices as in E-SURGE.

    A cell of a matrix is a parameter's name, a number, or "*" for the rest of its row. Cells with one name are equal,
    unless its formula uses `state` (the row), `to` (the column) or `move` (both). A list of matrices is steps, which
    are multiplied in turn.

    Parameters
    ----------
    states
        The names of the hidden states, the dead ones too.
    transitions
        From each state to the next, over one interval.
    events
        From each state to what is seen. The columns are "not seen", and then the `codes`.
    initial
        One row: the shares of the states among newly marked animals. It is needed only if the first event can leave the
        state uncertain.
    formulas
        A formula or a fixed value for any of the names, with the words of `CJS` too. The default is "~ 1".
    codes
        The codes of the data, in the order of the columns. By default they are `data.states`, and then "?" if some
        capture has no state.
    per_unit_time
        The names that are rates per unit of time, as survival is, and so are raised to the length of each interval.

    Examples
    --------
    >>> birds = Histories.build(np.array([[1, 1, 0], [1, 0, 1], [1, 0, 0], [0, 1, 1]]))
    >>> model = HiddenStates(birds, ["alive", "dead"], transitions=[["phi", "*"], [0, 1]], events=[["*", "p"], [1, 0]])
    >>> list(model.fit("mle").summary().index)
    ['phi', 'p']
    """

    title = "Multievent"
    source = "Pradel 2005"

    data: Histories
    states: Sequence[str]
    _: KW_ONLY
    transitions: Written
    events: Written
    initial: Sequence[Cell] | Written | None = None
    formulas: Mapping[str, Formula] | None = None  # type: ignore[assignment]
    codes: Sequence[str] | None = None
    per_unit_time: Sequence[str] = ()
    time_covariates: TimeCovariates = None

    @cached_property
    def _codes(self) -> list[str]:
        data = self.data
        own = [*data.states, NO_CODE] if np.any(data.y == UNKNOWN) else list(data.states)
        if self.codes is None:
            return own
        codes = _names(self.codes, "codes", "['1', '2']")
        if NO_CODE in codes[:-1] or {"0", "."} & set(codes):
            raise ModelError(f"codes={codes} may have '?' only at its end, and cannot have '0' or '.'.")
        for code in own:
            if code not in codes:
                self._refuse_code(code, "is not among codes=. Give it a column of events")
        return codes

    def _refuse_code(self, code: str, fault: str, at_first: bool = False) -> None:
        """Name the first capture with a code, if there is one."""
        data = self.data
        symbols = np.array(["0", *data.states, NO_CODE, "."])  # UNKNOWN and UNSAMPLED count from the end
        is_code = (symbols == code)[data.y]
        if at_first:
            is_code &= np.arange(data.n_occasions) == data.first[:, None]
        if is_code.any():
            record, t = np.argwhere(is_code)[0]
            raise ModelError(
                f"{data.source}, {data.ids[record]}, occasion {data.occasions[t]}: the code {code} {fault}, or correct "
                "the record."
            )

    def prepare(self) -> Histories:
        """The data, with their states in the order of the events."""
        self.require()
        return self.data.with_states([code for code in self._codes if code != NO_CODE])

    def _steps(self, argument: str, first_rows: Sequence[str], last_columns: Sequence[str]) -> list[Step]:
        """An argument's matrices, with labels."""
        written = getattr(self, argument)
        if argument == "initial" and np.ndim(np.array(written, object)) == 1 and np.isscalar(next(iter(written), 0)):
            written = [written]
        patterns = read_steps(written, argument, len(first_rows))
        n_columns = patterns[-1].names.shape[1]
        if n_columns != len(last_columns):
            if argument == "events":
                for code in last_columns[n_columns:]:
                    self._refuse_code(code, f"has no event, since events has only {n_columns} columns. Add one")
            hint = (
                " If the model has codes that these data lack, list them all in codes=." if argument == "events" else ""
            )
            raise ModelError(
                f"There are {n_columns} columns in {patterns[-1].title}, but it needs {len(last_columns)}: one each "
                f"for {listing(last_columns, 20)}.{hint}"
            )
        labels = [list(first_rows)]
        labels += [
            _between_steps(patterns[:done], first_rows, argument == "transitions") for done in range(1, len(patterns))
        ]
        columns = [
            own if len(set(own)) == len(own) else [f"column {j + 1}" for j in range(len(own))] for own in labels[1:]
        ]
        by_column = [name for name, formula in (self.formulas or {}).items() if {"to", "move"} & set(words_in(formula))]
        return [Step(*parts, by_column) for parts in zip(patterns, labels, [*columns, last_columns])]

    def _structure(self) -> Structure:
        states = _names(self.states, "states", "['alive', 'dead']")
        check_limit("hidden states", len(states), "Use fewer.", ModelError)
        if not isinstance(self.formulas or {}, Mapping):
            raise ModelError(f"formulas={self.formulas!r} must be a dictionary by name, such as {{'p': '~ time'}}.")
        return Structure(
            states,
            initial=[] if self.initial is None else self._steps("initial", ["newly marked"], states),
            transitions=self._steps("transitions", states, states),
            events=self._steps("events", states, [NOT_SEEN, *self._codes]),
            per_unit_time=_names(self.per_unit_time, "per_unit_time", "['phi']"),
            has_unknown=NO_CODE in self._codes,
        )

    def _check_names(self, structure: Structure) -> None:
        step_of: dict[str, Step] = {}
        for step in structure.steps:
            for name in step.places:
                if name in step_of:
                    raise ModelError(
                        f"{name} is in {step_of[name].pattern.title} and in {step.pattern.title}, but a name belongs "
                        "to one matrix. Rename one."
                    )
                step_of[name] = step
        if not step_of or "N" in step_of:
            raise ModelError("The matrices need at least one parameter, and none can be called N.")
        for name in self.formulas or {}:
            choose("formulas", name, step_of)
        for name in structure.per_unit_time:
            choose("per_unit_time", name, [name for step in structure.transitions for name in step.places])
            if step_of[name].is_crowded[step_of[name].places[name][0]].any():
                raise ModelError(
                    f"per_unit_time: {name} must have its rows to itself, with '*'. Give it a step of its own."
                )
            if step_of[name].is_a_departure(name):
                raise ModelError(
                    f"per_unit_time: {name} is a chance of dying or leaving, which does not fall as time passes. Swap "
                    "it with the '*' of its row, so that it is the chance of surviving or staying."
                )
        if np.any(self.data.intervals != 1) and not structure.per_unit_time:
            self.note(
                "The intervals are not all 1, but every transition is from one occasion to the next, however far "
                "apart. Name survival in per_unit_time=, to have it per unit of time."
            )

    def _check_events(self, structure: Structure) -> None:
        gives_code = structure.first_events() > 0
        for code, states in zip(self._codes, gives_code.T):
            if not states.any():
                self._refuse_code(code, "has no event: its column of events is all 0. Let some state give it")
            if states.sum() > 1 and not structure.initial:
                names = listing(np.array(structure.states)[states])
                fault = f"at first capture leaves the state uncertain among {names}. Give their shares in initial="
                self._refuse_code(code, fault, at_first=True)
        if structure.initial:
            shares = product([step.pattern for step in structure.initial])[0]
            unseen = np.array(structure.states)[(shares > 0) & ~gives_code.any(1)]
            if len(unseen):
                raise ModelError(f"initial gives a share to {listing(unseen)}, in which no animal is seen. Make it 0.")

    def _sources_of_codes(self, structure: Structure) -> str:
        """In words, which states give each code. A state that is named like a code should be among its own."""
        sources = {
            code: np.array(structure.states)[own] for code, own in zip(self._codes, structure.first_events().T > 0)
        }
        for code, states in sources.items():
            if code in structure.states and len(states) and code not in states:
                self.note(
                    f"The code {code} comes from {listing(states)}, and never from the state {code}. The columns of "
                    f"events are {listing([NOT_SEEN, *self._codes], 20)}; if you meant another order, give codes=."
                )
        return "; ".join(f"code {code} from {listing(states, 4)}" for code, states in sources.items() if len(states))

    def specify(self) -> Specification:
        structure = self._structure()
        self._check_names(structure)
        self._check_events(structure)
        family = partial(HiddenStatesLikelihood, time_covariates=self.time_covariates, structure=structure)
        formulas = {name: "~ 1" for step in structure.steps for name in step.places} | dict(self.formulas or {})
        details = self._sources_of_codes(structure)
        return Specification(family, formulas, built_in=("time", "state", "to", "move"), details=details)
