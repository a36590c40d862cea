"""What is said, drawn and tabled of each kind of result. A file is imported when it is needed."""

KINDS = {
    "checks": "GoodnessOfFit Profile Region Residuals",
    "comparisons": "Comparison RatioTest Tests",
    "extinction": "ExtinctionLaw ExtinctionTimes",
    "fits": "Bootstrap Fit Simex",
    "plans": "Plan Study",
    "records": "Records RecordsFit",
    "regression": "Predictions RiskFactors",
    "simulations": "Elasticities ProgrammeComparison Simulation TimeCourse",
    "surveys": "Survey SurveySummary",
}
