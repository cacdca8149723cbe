from . import classical as classical
from . import datasets as datasets
from . import extend as extend
from .design.priors import between as between
from .encounters.histories import Histories as Histories
from .encounters.spatial import SpatialCaptures as SpatialCaptures
from .errors import DataError as DataError
from .errors import ModelError as ModelError
from .families.cjs.model import CJS as CJS
from .families.closed.model import Closed as Closed
from .families.counts.model import Counts as Counts
from .families.loglinear.model import LogLinear as LogLinear
from .families.multistate.model import ClosedMultistate as ClosedMultistate
from .families.multistate.model import Multistate as Multistate
from .families.popan.model import POPAN as POPAN
from .families.popan.model import JollySeber as JollySeber
from .families.popan.model import Pradel as Pradel
from .families.recovery.model import Recovery as Recovery
from .families.residents.model import Residents as Residents
from .families.robust.model import RobustDesign as RobustDesign
from .families.spatial.model import SECR as SECR
from .io.audit import audit as audit
from .io.camtrap import read_camtrap as read_camtrap
from .io.read import read as read
from .io.spatial import read_spatial as read_spatial
from .io.write import write_inp as write_inp
from .io.write_secr import write_secr as write_secr
from .loading import load as load
from .results.comparison import compare as compare
from .results.fit import Fit as Fit
from .studies.candidates import fit_all as fit_all
from .studies.closed_models import closed_models as closed_models
from .studies.study import power as power
from .studies.study import study as study

__version__: str
__all__: list[str]
