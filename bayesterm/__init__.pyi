# The public names. Editors, mypy and the reference read this list, and `lazy_loader` imports each on first use.

from . import models as models
from . import plots as plots
from .data.columns import Column as Column
from .data.panel import Panel as Panel
from .data.readers.read import read_panel as read_panel
from .data.releases.surveys import read_surveys as read_surveys
from .data.sources import datasets as datasets
from .errors import BayestermError as BayestermError
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import CredibilityWarning as CredibilityWarning
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
from .errors import MartingaleWarning as MartingaleWarning
from .errors import SettingError as SettingError
from .evaluation.backtest import Backtest as Backtest
from .evaluation.calibration import Calibration as Calibration
from .evaluation.checks import Checks as Checks
from .fit import Fit as Fit
from .fit import Fixed as Fixed
from .fit.comparison import compare as compare
from .fit.comparison import stack as stack
from .fit.matched import Matched as Matched
from .fit.reporting import write_report as write_report
from .inference.diagnostics import Diagnostics as Diagnostics
from .inference.maximum import Maximum as Maximum
from .inference.pymc_model.sample import sample as sample
from .models.loading import load as load
from .models.specification import Specification as Specification
from .models.specification import read_specification as read_specification
from .pricing.credit.instruments import CDS as CDS
from .pricing.credit.instruments import CorporateBond as CorporateBond
from .pricing.instruments import ZeroBond as ZeroBond
from .pricing.options.instruments import BondOption as BondOption
from .pricing.options.instruments import Cap as Cap
from .pricing.options.instruments import Floor as Floor
from .pricing.options.instruments import Swaption as Swaption
from .pricing.trades.bond import Bond as Bond
from .pricing.trades.book import Book as Book
from .pricing.trades.book import read_book as read_book
from .pricing.trades.swap import Swap as Swap
from .studies.backtest import backtest as backtest
from .studies.calibration import check_calibration as check_calibration
from .studies.grid import fit_grid as fit_grid

__version__: str
