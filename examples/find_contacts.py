"""Unknown contacts from a bench's readings: the code of docs/tutorials/find-contacts.md."""

import ccbm_fd as ccbm

result = ccbm.reconstruct(ccbm.load_case("examples/bench/case.toml"))
print(result)
result.save("out/find-contacts")

for contact in result.contacts:
    low, high = contact.area_interval
    print(f"{contact.model} at {contact.centroid.round(1)}, of {low:.0f} to {high:.0f} µm²")
