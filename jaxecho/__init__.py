"""Parasite surveys and transmission in JAX.

The names below are the whole public interface. Each is imported on first use, so importing the
package is instant, changes no JAX setting and starts no backend.
"""

import functools
import importlib
import re
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jaxecho.calibration.fit import fit_records as fit_records
    from jaxecho.calibration.result import RecordsFit as RecordsFit
    from jaxecho.errors import InputError as InputError
    from jaxecho.estimate import Estimate as Estimate
    from jaxecho.extinction.chain import DogSheepChain as DogSheepChain
    from jaxecho.extinction.gillespie import simulate_extinction as simulate_extinction
    from jaxecho.extinction.law import extinction_law as extinction_law
    from jaxecho.extinction.process import BranchingProcess as BranchingProcess
    from jaxecho.extinction.reading import read_process as read_process
    from jaxecho.inference.checks.goodness import goodness_of_fit as goodness_of_fit
    from jaxecho.inference.checks.profile import profile as profile
    from jaxecho.inference.checks.ratio_test import likelihood_ratio_test as likelihood_ratio_test
    from jaxecho.inference.checks.residuals import residuals as residuals
    from jaxecho.inference.compare import Comparison as Comparison
    from jaxecho.inference.compare import compare as compare
    from jaxecho.inference.fit import fit as fit
    from jaxecho.inference.likelihood.objective import log_likelihood as log_likelihood
    from jaxecho.inference.maximise import maximise as maximise
    from jaxecho.inference.numpyro_distribution import to_numpyro as to_numpyro
    from jaxecho.inference.refits.bootstrap import Bootstrap as Bootstrap
    from jaxecho.inference.refits.bootstrap import bootstrap as bootstrap
    from jaxecho.inference.refits.simex import simex as simex
    from jaxecho.inference.regression.prediction import predict as predict
    from jaxecho.inference.regression.risk_factors import risk_factors as risk_factors
    from jaxecho.inference.result import Fit as Fit
    from jaxecho.models.base import Model as Model
    from jaxecho.models.compartments import read_compartments as read_compartments
    from jaxecho.models.compound.clumps import Clumps as Clumps
    from jaxecho.models.compound.model import compound as compound
    from jaxecho.models.fertility import share_pooled_count as share_pooled_count
    from jaxecho.models.parameters import Domain as Domain
    from jaxecho.models.parameters import parameter as parameter
    from jaxecho.models.published_values import published_model as published_model
    from jaxecho.models.registry import model as model
    from jaxecho.models.shot_noise.decay import Decay as Decay
    from jaxecho.models.shot_noise.model import shot_noise as shot_noise
    from jaxecho.models.shot_noise.published import published_scheme as published_scheme
    from jaxecho.models.status import imperfect_tests as imperfect_tests
    from jaxecho.models.unconstrained import constrain as constrain
    from jaxecho.models.unconstrained import log_jacobian as log_jacobian
    from jaxecho.models.unconstrained import unconstrain as unconstrain
    from jaxecho.numerics import quadrature as quadrature
    from jaxecho.numerics.bfgs import bfgs as bfgs
    from jaxecho.planning.chance import chance_of_elimination as chance_of_elimination
    from jaxecho.planning.plan import plan as plan
    from jaxecho.planning.result import Plan as Plan
    from jaxecho.replicates.cache import use_cache as use_cache
    from jaxecho.replicates.hardware import running as running
    from jaxecho.report import plot as plot
    from jaxecho.report.frames import to_frame as to_frame
    from jaxecho.storage.saving import load as load
    from jaxecho.storage.saving import save as save
    from jaxecho.study.inference_data import to_arviz as to_arviz
    from jaxecho.study.pipeline import run_study as run_study
    from jaxecho.study.posterior import RecordsPosterior as RecordsPosterior
    from jaxecho.study.posterior import records_posterior as records_posterior
    from jaxecho.study.survey_ranking import rank_surveys as rank_surveys
    from jaxecho.surveys.descriptive import summarise as summarise
    from jaxecho.surveys.reading.read import read_survey as read_survey
    from jaxecho.surveys.reading.read_records import read_records as read_records
    from jaxecho.surveys.survey import Survey as Survey
    from jaxecho.transmission import effects as effects
    from jaxecho.transmission.elasticities import elasticities as elasticities
    from jaxecho.transmission.measures.base import Measure as Measure
    from jaxecho.transmission.measures.base import measure_key as measure_key
    from jaxecho.transmission.measures.registry import register_measure as register_measure
    from jaxecho.transmission.programmes import compare_programmes as compare_programmes
    from jaxecho.transmission.result import Simulation as Simulation
    from jaxecho.transmission.rollout import rollout as rollout
    from jaxecho.transmission.scenario.scenario import Scenario as Scenario
    from jaxecho.transmission.scenario.scenario import read_scenario as read_scenario
    from jaxecho.transmission.simulate import simulate as simulate
    from jaxecho.transmission.snapshot import snapshot as snapshot
    from jaxecho.transmission.solvers.by_age import prevalence_by_age as prevalence_by_age
    from jaxecho.transmission.solvers.equilibrium import calibrate as calibrate
    from jaxecho.transmission.solvers.equilibrium import equilibrium as equilibrium
    from jaxecho.transmission.solvers.equilibrium import published_r0 as published_r0
    from jaxecho.transmission.solvers.equilibrium import r0 as r0
    from jaxecho.transmission.solvers.time_course import time_course as time_course
else:
    _IMPORTS = re.findall(r"from (jaxecho\S+) import (\w+)", Path(__file__).read_text("utf-8"))
    _HOMES = {name: home for home, name in _IMPORTS}
    __all__ = sorted(_HOMES)
    # These choose their own devices. Pure functions run wherever the caller's JAX puts them.
    _ANALYSES = re.compile(
        "fit|compare|bootstrap|simex|goodness_of_fit|profile|likelihood_ratio_test|residuals"
        "|predict|risk_factors|summarise|simulate|compare_programmes|snapshot|elasticities|plan"
        "|chance_of_elimination|simulate_extinction|fit_records|records_posterior|run_study"
        "|rank_surveys|load|save|to_arviz|to_frame"
    )

    @functools.cache
    def _on_host(function: object) -> object:
        wrapped = importlib.import_module("jaxecho.replicates.hardware").on_host()(function)
        wrapped.__module__ = __name__  # where pickle will look for it
        return wrapped

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxecho' has no attribute '{name}'")
        exported = getattr(__import__(_HOMES[name], fromlist=[name]), name)
        return _on_host(exported) if _ANALYSES.fullmatch(name) else exported

    def __dir__() -> list[str]:
        return __all__
