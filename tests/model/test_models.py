"""What old programs may do with a model or a fit. The data are simulated."""

import copy
import importlib
import pickle

import pytest
from cases import simulated

import bayescr as bcr
from bayescr.moved import MOVED

OLD_HOMES = {
    "fit": ["Fit"],
    "inference.tape": ["record", "Tape"],
    "io.read": ["read"],
    "io.spatial": ["read_spatial"],
    "loading": ["load"],
    "models": ["family"],
    "models.base": ["Model"],
    "models.closed": ["Closed", "Counts", "LogLinear", "Residents"],
    "models.multistate": ["ClosedMultistate", "Multistate"],
    "models.open": ["CJS", "JollySeber", "POPAN", "Pradel", "Recovery", "RobustDesign"],
    "models.planning": ["Study", "power", "study"],
    "models.spatial": ["SECR"],
    "models.spatial_fit": ["SpatialFit"],
    "models.survey": ["closed_models"],
    "present.check_view": ["Check", "GoodnessOfFit", "PriorCheck"],
    "present.comparison": ["Comparison", "compare"],
}


@pytest.mark.parametrize("home", OLD_HOMES | MOVED)
def test_old_import_paths_give_todays_objects(home):
    module = importlib.import_module(f"bayescr.{home}")
    for name in OLD_HOMES.get(home, []):
        assert getattr(module, name) is getattr(bcr, name, getattr(module, name))


def test_options_are_frozen_but_a_label_can_be_added():
    model = simulated("CJS")
    model.label = "mine"
    with pytest.raises(bcr.ModelError, match="phi of a model cannot be changed"):
        model.phi = "~ time"
    assert (model.label, model.phi) == ("mine", "~ 1") and {model: 1}[model]


@pytest.mark.parametrize("name", ["mixture", "SECR"])
def test_a_fit_can_be_pickled_and_copied(name):
    fit = simulated(name).fit("mle")
    for other in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        assert other.summary().equals(fit.summary()) and repr(other.model) == repr(fit.model)
