"""A long cap as a few weighted caplets, since a caplet's price is smooth in its expiry."""

from dataclasses import replace

import numpy as np

from bayesterm.pricing.options.instruments import Strip

NODES = 6


def fewer_caplets(strip: Strip) -> Strip:
    """Gauss's rule for the sum over the caplets, in the root of their time. A short first period is kept as it is.

    The nodes are the eigenvalues of that root, seen from the polynomials of low degree (Golub and Welsch, 1969).
    """
    kept = int(np.ptp(strip.tenors[:, -1]) > 1e-9)
    if len(strip.expiries) - kept <= NODES:
        return strip
    roots = np.sqrt(strip.variance_times[kept:])
    basis = np.linalg.qr(np.vander(roots - roots.mean(), NODES, increasing=True))[0]
    nodes, vectors = np.linalg.eigh(basis.T * roots @ basis)
    expiries = nodes**2 - (strip.variance_times - strip.expiries)[-1]
    legs = np.r_[:kept, np.full(NODES, -1)]
    return replace(
        strip,
        expiries=np.r_[strip.expiries[:kept], expiries],
        tenors=strip.tenors[legs],
        accruals=strip.accruals[legs],
        weights=np.r_[np.ones(kept), len(roots) * vectors[0] ** 2],
    )
