"""How often checks contradict a fit to its own simulation: `python -m examples.false_alarms [N] [MODEL...]`.

Parameters come from the prior. Samples have the size at which each model is calibrated, and fits have one short chain.
"""

import sys
import warnings

import zoo
from zoo.models import REGISTRY, model_class


def main(count: int, names: list[str]) -> None:
    warnings.simplefilter("ignore", zoo.ConvergenceWarning)
    for name in names or REGISTRY:
        kind = model_class(name)
        model = kind(**REGISTRY[kind.name].small[0])
        start, end = model._panel.made_up({}).short
        alarms = []
        for seed in range(count):
            try:
                fit = zoo.fit(model, zoo.simulate(model, start=start, end=end, seed=seed), chains=1, draws=250)
            except zoo.InputError:
                continue
            alarms.append(bool(fit.contradictions))
        print(f"{name}: {sum(alarms)} of {len(alarms)}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20, sys.argv[2:])
