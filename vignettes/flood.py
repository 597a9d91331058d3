"""Which inputs drive a river's water level? Prints the indices and saves flood.png."""

import pyshapley as ps

flood = ps.testmodels.flood()
study = ps.shapleyEffects(flood.model, flood.inputs, budget=5000, rng=0)
print(study)
study.plot().figure.savefig("flood.png", dpi=150)
