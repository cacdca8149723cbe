"""The likelihood of residents and wanderers against its formula."""

from common import check, first
from scipy import stats

import bayescr as bcr


def test_residents():
    def exact(h):
        return 0.7 * stats.geom(0.4).pmf(first(h) + 1) + 0.3 / 4 if "1" in h else 0.7 * 0.6**4

    check(bcr.Residents(bcr.Histories.from_removals([1] * 4)), {"N": 1, "p": 0.4, "resident_share": 0.7}, exact)
