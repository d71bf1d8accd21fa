"""Record the densities of any case that has no file yet: `python -m tests.recorded.record`."""

import numpy as np

from tests.recorded.cases import CASES, FOLDER, densities, sampler_density
from tests.small import small_template
from zoo.spec.simulation import simulated
from zoo.spec.structure import structure_of

if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, model in CASES.items():
        if (path := FOLDER / f"{name}.npz").exists():
            continue
        sample, truth = simulated(model, small_template(model), {}, 0)
        values = {name: truth[name] for name in structure_of(model, sample).latent}
        target, arrays = sampler_density(model, sample)
        (position,) = target.positions([values], arrays)
        inputs = {f"value {name}": value for name, value in values.items()}
        found = densities(model, sample, values, position)
        np.savez_compressed(path, observed=sample.observed.values, position=position, **inputs, **found)
        stored = sample.constants.assign({sample.observed.name: sample.observed}).assign_attrs(
            observed=sample.observed.name
        )
        stored.to_netcdf(path.with_suffix(".nc"), engine="h5netcdf")
