"""The estimators by name."""

from nbiv.estimators.adjusted import adjusted
from nbiv.estimators.crude import crude
from nbiv.estimators.ds import DS, SCF_DS
from nbiv.estimators.eff import EFF_DS, EFF_RM
from nbiv.estimators.nonparametric import NONPARAMETRIC
from nbiv.estimators.rm import RM, SCF_RM
from nbiv.estimators.tsls import two_stage
from nbiv.estimators.ujive import ujive

CROSS_FITTED = {each.name: each for each in (RM, DS, SCF_RM, SCF_DS, EFF_RM, EFF_DS, NONPARAMETRIC)}
BASELINES = {"crude": crude, "adjusted": adjusted, "2sls": two_stage, "ujive": ujive}
METHODS = (*CROSS_FITTED, "fixed", *BASELINES)
