"""Which inputs drive a river's water level? Prints the indices and saves flood.png."""

import pyshapley as ps

flood = ps.testmodels.flood()
study = ps.shapleyPermRand(flood.model, distribution=flood.inputs, Nv=1e5, m=1e5, ci="clt", rng=0)
print(study)
study.plot().figure.savefig("flood.png", dpi=150)
