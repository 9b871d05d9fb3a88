# The public names. Editors, mypy and the reference read this list, and `lazy_loader` imports each on first use.

from .authoring import Affine as Affine
from .authoring import AffineForm as AffineForm
from .authoring import Declaration as Declaration
from .authoring import Diffusion as Diffusion
from .authoring import Parameter as Parameter
from .authoring import Reparameterisation as Reparameterisation
from .catalogue import get as get
from .catalogue import names as names
from .catalogue import recommend as recommend
from .credit.intensity import Credit as Credit
from .credit.ohnishi_sim import CreditOS as CreditOS
from .dai_singleton.canonical import Canonical as Canonical
from .dai_singleton.named import DaiSingleton as DaiSingleton
from .gaussian.generalised import AFGNS as AFGNS
from .gaussian.medova import Medova as Medova
from .gaussian.nelson_siegel import AFNS as AFNS
from .gaussian.nelson_siegel import DNS as DNS
from .gaussian.shadow import ShadowAFNS as ShadowAFNS
from .gaussian.shrunk import ShrunkAFNS as ShrunkAFNS
from .gaussian.vasicek import Vasicek as Vasicek
from .model import Model as Model
from .nonlinear.takamizawa_shoji import TakamizawaShoji as TakamizawaShoji
from .square_root.afns_sv import AFNSSV as AFNSSV
from .square_root.cir import CIR as CIR
from .square_root.mafns import MAFNS as MAFNS
