"""Held-out error in small studies (30 to 60 samples; 500 genes, 20 lipids), beside mofapy2 (15 factors)."""

from itertools import product

from . import methods, runner, studies

MODALITIES = ["genes", "lipids"]


def fit_study(method, n_samples, seed):
    data = studies.small_study(n_samples, seed)
    hidden = studies.hide_entries(data, seed)
    errors = studies.heldout_errors(hidden, methods.fit(data, method))
    return {"method": method, "n_samples": n_samples, "seed": seed, **errors}


def main():
    options = runner.parser(__doc__, repeats=5).parse_args()
    jobs = product(["refined"] + ["mofa15"] * options.peer, [30, 45, 60], runner.seeds(options))
    report = runner.Report("small", runner.run(fit_study, jobs, options, fresh=False), options)
    report.show(report.runs.groupby(["n_samples", "method"])[MODALITIES].mean())
    if options.peer:
        errors = report.runs.groupby("method")[MODALITIES].mean()
        for name, ratio in (errors.loc["refined"] / errors.loc["mofa15"]).items():
            report.figure(f"{name}: held-out error over mofapy2's", ratio, "<=", 1.02)


if __name__ == "__main__":
    main()
