"""What is said, drawn and tabled of each kind of result. A file is imported when it is needed."""

KINDS = {
    "checks": "GoodnessOfFit Profile Region Residuals",
    "comparisons": "Comparison RatioTest Tests",
    "extinction": "ExtinctionLaw ExtinctionTimes Population",
    "fits": "Bootstrap Fit Simex",
    "models": "Estimate Model Solution",
    "plans": "Plan Study",
    "records": "Records RecordsFit",
    "regression": "Predictions RiskFactors",
    "scenarios": "Scenario Snapshot",
    "simulations": "Elasticities ProgrammeComparison Simulation",
    "solutions": "Equilibrium PrevalenceByAge Rollout TimeCourse",
    "surveys": "Survey SurveySummary",
}
