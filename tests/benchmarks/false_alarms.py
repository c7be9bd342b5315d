"""How often heavy-tailed times are reported as absurd, and what the check costs.

The count is an upper bound: it includes short censored times, which a model does not report.
Run: python tests/benchmarks/false_alarms.py
"""

import time

import numpy as np

import sm_recurrent as smr
from sm_recurrent.records.histories import extremes

#: The logarithms of the times, by family, each with scales from light to very heavy.
FAMILIES = {
    "lognormal": (lambda rng, n: rng.normal(size=n), (1, 2, 3, 5)),
    "loglogistic": (lambda rng, n: rng.logistic(size=n), (0.5, 1, 2, 3)),
    "Weibull": (lambda rng, n: -rng.gumbel(size=n), (1, 2, 5, 10)),
    "Pareto": (lambda rng, n: rng.exponential(size=n), (0.5, 1, 2, 4)),
}
#: Records in a sample, and samples of that size.
SIZES = {5: 1000, 10: 1000, 30: 1000, 100: 1000, 1000: 500, 100_000: 5}
FORMS = {
    "exact": lambda rng, times: times,
    "whole days": lambda rng, times: np.ceil(30 * times),
    "censored": lambda rng, times: np.minimum(times, rng.uniform(0, 10, len(times))),
    "with a covariate": lambda rng, times: times * rng.choice([1, 10], len(times)),
}


def alarm(times):
    return any(found is not None for found in (extremes.codes(times), *extremes.far_out(times)))


def seconds(action, repeats):
    began = time.process_time()
    for _ in range(repeats):
        action()
    return (time.process_time() - began) / repeats


def main():
    rng = np.random.default_rng(0)
    for family, (draw, scales) in FAMILIES.items():
        for name, form in FORMS.items():
            alarms = [
                alarm(form(rng, np.exp(scale * draw(rng, size))))
                for scale in scales
                for size, samples in SIZES.items()
                for _ in range(samples)
            ]
            print(f"{family}, {name}: {sum(alarms)} alarms in {len(alarms)} samples")
    data = smr.datasets.load_example()
    times = data.gap.to_numpy()
    whole = seconds(
        lambda: smr.DVineModel.from_formula("Surv(gap, event) ~ trt", data, groups="id").fit(), 50
    )
    print(f"Share of the example's fit: {seconds(lambda: alarm(times), 2000) / whole:.2%}")


if __name__ == "__main__":
    main()
