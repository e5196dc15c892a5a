"""Low-order H-infinity controllers, with a proof of how far from the best they can be."""

from bmictrl import plot
from bmictrl.api.codesign import codesign
from bmictrl.api.hinf import hinf_bmi, hinfsyn, stabilize
from bmictrl.api.loopshaping import makeweight, mixsyn, mixsyn_plant, robust_stabilize
from bmictrl.api.m_delta import MDelta, m_delta
from bmictrl.api.matching import minimize_sensitivity
from bmictrl.api.mu import mu
from bmictrl.api.musyn import mu_bmi, musyn
from bmictrl.api.norm import hinfnorm
from bmictrl.api.solve import solve
from bmictrl.api.sweep import order_sweep
from bmictrl.core.bmi import BMI
from bmictrl.core.status import Status
from bmictrl.postprocess.design import Design
from bmictrl.postprocess.files import load
from bmictrl.postprocess.mu import Mu
from bmictrl.postprocess.solution import Solution
from bmictrl.postprocess.verify import Verification, verify
from bmictrl.synthesis.structure import PID, Decentralised, FixedOrder, Mask
from bmictrl.systems.mu.blocks import Complex, Full, Real

__all__ = [
    "BMI",
    "PID",
    "Complex",
    "Decentralised",
    "Design",
    "FixedOrder",
    "Full",
    "MDelta",
    "Mask",
    "Mu",
    "Real",
    "Solution",
    "Status",
    "Verification",
    "codesign",
    "hinf_bmi",
    "hinfnorm",
    "hinfsyn",
    "load",
    "m_delta",
    "makeweight",
    "minimize_sensitivity",
    "mixsyn",
    "mixsyn_plant",
    "mu",
    "mu_bmi",
    "musyn",
    "order_sweep",
    "plot",
    "robust_stabilize",
    "solve",
    "stabilize",
    "verify",
]
