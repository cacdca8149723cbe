"""The likelihood of a search (Royle and Young 2008; Efford 2011).

With effort u, an animal centred in cell m is found at the place x at the rate u λ0 k(|x - m|) / K, where K is the
kernel's whole integral. So its hazard in a plot or on a line is h = λ0 · share (see integrals.py), and

    P(y | m) = exp(-Σ u h) · Π_i u λ0 k(|x_i - m|) / K · C,

over the detections i. C is Π 1 / n! over the counts n by detector and occasion. In an exclusive search it is
Π (exp(H) - 1) / H instead, where H = Σ u h on the occasion of a detection.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.spatial.distance import cdist

from bayescr.extend import ModelError, Searched, check_limit
from bayescr.families.spatial.cell_terms import CellPullback, CellTerms
from bayescr.families.spatial.operation import LOG_SEEN_AT_MOST, Summed, WithPullback
from bayescr.families.spatial.plan import Animal, ExposureTable
from bayescr.families.spatial.searches.integrals import Shares

NEGLIGIBLE = -300  # a term this far below its history's largest, on the log scale, is raised to it


def tally(rows: NDArray | Sequence[int], columns: NDArray | Sequence[int], shape: tuple[int, int]) -> sparse.csr_array:
    """How often each row has each column."""
    return sparse.csr_array((np.ones(len(rows)), (np.asarray(rows, int), np.asarray(columns, int))), shape)


class SearchDetectors:
    """The terms of plots or lines. All the cells are one block.

    A find is a detection; where the kernel's power is known, an animal's finds with one combination are added up.
    """

    def __init__(self, shape: int, exclusive: bool, searched: Searched, cells: NDArray, animals: Sequence[Animal]):
        self.size, self.place = len(cells), np.arange(len(cells))
        n_detectors = len(searched)
        detector = np.arange(n_detectors)[:, None]
        table = ExposureTable()
        totals, naive_totals = [], []
        finds: list[tuple[int, int, int]] = []  # the history, the combination and, if exclusive, the exposure
        spots = [np.zeros((0, 2))]
        self.constant = np.zeros(len(animals))
        for history, animal in enumerate(animals):
            effort, own = animal.effort, animal.own * n_detectors + detector
            naive_totals.append(table.add(animal.naive * n_detectors + detector, effort))
            totals.append(table.add(own, np.where(np.arange(effort.shape[1]) <= animal.last_occasion, effort, 0)))
            t, k, count = animal.detections.T
            self.constant[history] = count @ np.log(effort[k, t])
            self.constant[history] -= special.gammaln(np.bincount(t * n_detectors + k, count) + 1).sum()
            for occasion, where in np.repeat(animal.detections[:, :2], count, axis=0):
                exposure = table.add(own[:, occasion], effort[:, occasion]) if exclusive else -1
                finds.append((history, animal.own[where, occasion], exposure))
            if animal.spots is not None:
                spots.append(np.repeat(animal.spots, count, axis=0))

        _, members, efforts = zip(*table.rows)
        keys, pair = np.unique(np.concatenate(members), return_inverse=True)
        fix = "Use a wider spacing=, a smaller buffer= or a simpler detection model."
        size = (len(finds) + len(animals) + len(keys) + len(members)) * len(cells)
        check_limit("detections times mask cells", size, fix, ModelError)
        self.shares = Shares(searched, cells, shape)
        self.combination, self.detector = np.divmod(keys, n_detectors)
        exposure_of_term = np.repeat(np.arange(len(members)), [len(own) for own in members])
        self.effort = sparse.csr_array((np.concatenate(efforts), (exposure_of_term, pair)), (len(members), len(keys)))
        self.strata, self.stratum = np.unique(naive_totals, return_inverse=True)
        self.totals = tally(np.arange(len(animals)), totals, (len(animals), len(members)))
        self._tabulate_finds(np.array(finds, int).reshape(-1, 3), cdist(np.vstack(spots), cells), exclusive)

    def _tabulate_finds(self, finds: NDArray, distance: NDArray, exclusive: bool) -> None:
        n_histories, kernel = len(self.constant), self.shares.kernel
        caught = finds if exclusive else finds[:0]
        self.rivals, rival = np.unique(caught[:, 2], return_inverse=True)
        self.catches = tally(caught[:, 0], rival, (n_histories, len(self.rivals)))
        if kernel.known_power is None:
            groups, self.base = finds[:, :2], np.log(distance + 1e-30)
            self.times: NDArray = np.ones(len(finds))
        else:
            groups, group, self.times = np.unique(finds[:, :2], axis=0, return_inverse=True, return_counts=True)
            members = tally(group.ravel(), np.arange(len(finds)), (len(groups), len(finds)))
            self.base = members @ (kernel.c * distance**kernel.known_power)
        self.history_of_find, self.combination_of_find = groups.T
        self.finds = tally(self.history_of_find, np.arange(len(groups)), (n_histories, len(groups)))

    def _hazards(self, detection: NDArray) -> NDArray:
        """h by pair and cell, and its derivatives for log σ and z."""
        log_rate, shapes = detection[self.combination, 0], detection[self.combination, 1:]
        distinct, which = np.unique(shapes, axis=0, return_inverse=True)
        found = np.empty((3, len(shapes), self.size))
        for position, (log_sigma, z) in enumerate(distinct):
            pairs = np.flatnonzero(which.ravel() == position)
            found[:, pairs] = self.shares.at(log_sigma, z)[:, self.detector[pairs]]
        return found * np.exp(np.minimum(log_rate, 200))[:, None]

    def terms(self, detection: NDArray, log_stretch: NDArray) -> tuple[CellTerms, CellPullback]:
        """The terms, and their pullback."""
        kernel = self.shares.kernel
        hazards = self._hazards(detection)
        x = self.effort @ hazards[0]
        H = x[self.rivals] + 1e-300
        log_rate, log_sigma, z = detection[self.combination_of_find].T
        log_sigma, z = log_sigma.clip(-99, 99), kernel.power(z)
        if kernel.known_power is None:
            exponent = kernel.exponent(self.base, log_sigma[:, None], z[:, None])
        else:
            exponent = self.base * np.exp(-z * log_sigma)[:, None]

        values = self.totals @ -x
        values -= self.finds @ exponent
        if len(H):
            values += self.catches @ (H + np.log(-np.expm1(-H) / H))
        top = values.max(1)
        values -= top[:, None]
        np.exp(np.maximum(values, NEGLIGIBLE, out=values), out=values)
        log_scale = top + self.constant + self.finds @ (self.times * (log_rate - kernel.log_integral(log_sigma, z)))

        def pullback(d_log_values: NDArray, d_exposure: NDArray) -> tuple[NDArray, NDArray]:
            d_x = -(self.totals.T @ d_log_values)
            d_x[self.strata] += d_exposure
            safe = np.maximum(H, 1e-4)
            slope = np.where(H < 1e-4, 0.5 + H / 12, -1 / np.expm1(-safe) - 1 / safe)
            d_x[self.rivals] += (self.catches.T @ d_log_values) * slope
            d_detection = np.zeros(detection.shape)
            np.add.at(d_detection, self.combination, np.einsum("jm,pjm->jp", self.effort.T @ d_x, hazards))

            weighted = d_log_values[self.history_of_find] * exponent
            seeds = self.times * d_log_values.sum(1)[self.history_of_find]
            of_finds = np.column_stack([seeds, z * weighted.sum(1) - kernel.d * seeds, np.zeros(len(z))])
            if kernel.known_power is None:
                of_finds[:, 2] = seeds * kernel.d / z**2 * special.digamma(1 + kernel.d / z)
                of_finds[:, 2] -= (weighted * (self.base - log_sigma[:, None])).sum(1)
            np.add.at(d_detection, self.combination_of_find, of_finds)
            return d_detection, log_stretch

        histories, naive = np.arange(len(values)), x[self.strata]
        missed = np.exp(np.maximum(-naive, NEGLIGIBLE))
        return CellTerms(values, histories, np.zeros_like(histories), log_scale, missed, -np.expm1(-naive)), pullback


class SearchSum(Summed):
    """From detection parameters and the cells' log-weights, to each record's log-probability and log p*."""

    def __init__(self, detectors: SearchDetectors) -> None:
        self.detectors, self.n_records = detectors, len(detectors.stratum)

    def value_and_pullback(self, *inputs: NDArray) -> WithPullback:
        refused = self.out_of_range(*inputs)
        if refused:
            return refused
        detection, log_weight = inputs
        with np.errstate(all="ignore"):
            terms, of_terms = self.detectors.terms(detection, np.zeros(0))
        weight, stratum = np.exp(log_weight), self.detectors.stratum
        total, p_star = terms.values @ weight + 1e-300, terms.seen @ weight + 1e-300

        def pullback(d_history: NDArray, d_seen: NDArray) -> list[NDArray]:
            d_log_values = terms.values * weight * (d_history / total)[:, None]
            of_strata = weight * (np.bincount(stratum, d_seen) / p_star)[:, None]
            with np.errstate(all="ignore"):
                d_detection, _ = of_terms(d_log_values, of_strata * terms.missed)
            return [d_detection, d_log_values.sum(0) + (of_strata * terms.seen).sum(0)]

        return [terms.log_scale + np.log(total), np.minimum(np.log(p_star), LOG_SEEN_AT_MOST)[stratum]], pullback

    def surfaces(self, detection: NDArray, log_weight: NDArray) -> tuple[NDArray, NDArray]:
        """For each record, the distribution of its activity centre, and that of an animal like it never seen."""
        terms, _ = self.detectors.terms(detection, np.zeros(0))
        own, missed = terms.values * np.exp(log_weight), terms.missed * np.exp(log_weight)
        return own / own.sum(1, keepdims=True), (missed / missed.sum(1, keepdims=True))[self.detectors.stratum]
