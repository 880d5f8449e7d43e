"""A device against its layout: the code of docs/tutorials/check-layout.md."""

import ccbm_fd as ccbm

result = ccbm.resistivity(ccbm.load_case("examples/layout/case.toml"), resolution=24)
print(result)
result.save("out/check-layout")

faulty = [k for k, contact in enumerate(result.contacts, 1) if contact.status != "good"]
passed = result.fit.consistent and not faulty and not result.undrawn
print(f"passed: {passed}; faulty contacts: {faulty}")
