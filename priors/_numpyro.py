"""Mend NumPyro after ArviZ 1.x has loaded it lazily.

The first `import numpyro.distributions` then runs that package twice, and the second copy lacks its submodules as
attributes. `numpyro.factor`, and with it NumPyro's own NUTS, fail with an AttributeError.
"""

import sys

import numpyro.distributions  # noqa: F401

for _name, _module in list(sys.modules.items()):
    _parent, _, _child = _name.rpartition(".")
    if _parent.startswith("numpyro") and _parent in sys.modules:
        vars(sys.modules[_parent]).setdefault(_child, _module)
