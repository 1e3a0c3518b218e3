"""The estimators by name."""

from nbiv.estimators.adjusted import adjusted
from nbiv.estimators.crude import crude
from nbiv.estimators.ds import DS
from nbiv.estimators.eff import Efficient
from nbiv.estimators.nonparametric import Nonparametric
from nbiv.estimators.rm import RM
from nbiv.estimators.tsls import two_stage
from nbiv.estimators.ujive import ujive

CROSS_FITTED: dict[str, RM] = {
    each.name: each
    for each in (
        RM("rm", steadied=True),
        DS("ds"),
        RM("scf-rm", double=False, steadied=True),
        DS("scf-ds", double=False),
        Efficient("eff-rm", minimize_risk=True),
        Efficient("eff-ds", minimize_risk=False),
        Nonparametric("nonparametric", double=False),
    )
}
BASELINES = {"crude": crude, "adjusted": adjusted, "2sls": two_stage, "ujive": ujive}
METHODS = (*CROSS_FITTED, "fixed", *BASELINES)
