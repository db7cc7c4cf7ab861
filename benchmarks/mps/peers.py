"""The Schwinger model in TeNPy, with a compact operator written out by hand."""

import logging
import warnings

import numpy as np


def tenpy_ground_energy(num_sites, bond_dimension, *, engine="TwoSiteDMRGEngine", **options):
    """Build the model at w = J = m = 1 and run DMRG from the bare vacuum."""
    from tenpy.algorithms import dmrg
    from tenpy.models.lattice import Chain
    from tenpy.models.model import MPOModel
    from tenpy.networks.mpo import MPO
    from tenpy.networks.mps import MPS
    from tenpy.networks.site import SpinHalfSite

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    site = SpinHalfSite(conserve=options.pop("conserve", None), sort_charge=True)
    sites, offsets = [site] * num_sites, (np.arange(num_sites - 1) % 2 == 0) / 2
    grids = []
    for n in range(num_sites):
        links_after = num_sites - 1 - n
        field = (-1) ** n / 2 + offsets[n:].sum()
        constant = links_after / 4 + (offsets[n] ** 2 if links_after else 0)
        grids.append(
            [
                ["Id", "Sp", "Sm", "Sigmaz", [("Sigmaz", field), ("Id", constant)]],
                [None, None, None, None, "Sm"],
                [None, None, None, None, "Sp"],
                [None, None, None, "Id", [("Sigmaz", links_after / 2)]],
                [None, None, None, None, "Id"],
            ]
        )
    settings = {
        "trunc_params": {"chi_max": bond_dimension, "svd_min": 1e-12},
        "max_trunc_err": None,
        **options,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        operator = MPO.from_grids(sites, grids, "finite", 0, -1)
        model = MPOModel(Chain(num_sites, site, bc="open", bc_MPS="finite"), operator)
        state = MPS.from_product_state(sites, ["down", "up"] * (num_sites // 2))
        getattr(dmrg, engine)(state, model, settings).run()
        return float(np.real(operator.expectation_value(state)))
