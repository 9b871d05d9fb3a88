"""What a model of your own is written with. `lazy_loader` takes the names of `models` only from its own folder."""

from bayesterm.dynamics.affine import Affine as Affine
from bayesterm.dynamics.diffusion.process import Diffusion as Diffusion
from bayesterm.dynamics.forms import AffineForm as AffineForm
from bayesterm.inference.declaration import Declaration as Declaration
from bayesterm.inference.declaration import Parameter as Parameter
from bayesterm.inference.declaration import Reparameterisation as Reparameterisation
