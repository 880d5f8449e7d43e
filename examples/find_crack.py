"""A crack that nobody asked for: the code of docs/tutorials/find-crack.md."""

import ccbm_fd as ccbm

result = ccbm.reconstruct(ccbm.load_case("examples/crack/case.toml"))
print(result)
result.save("out/find-crack")

for defect in result.defects:
    low, high = defect.parameters["length"].interval
    print(f"{defect.kind} at {defect.centroid.round(1)}, {low:.1f} to {high:.1f} µm long")
