"""Resistivity from a TLM's sweeps: the code of docs/tutorials/tlm-sweeps.md."""

import ccbm_fd as ccbm

result = ccbm.resistivity(ccbm.load_case("examples/tlm/case.toml"))
print(result)
result.save("out/tlm-sweeps")

rho = result.contact_resistivity
low, high = rho.interval
print(f"ρ_c is {rho.value:.2e} {rho.unit}, between {low:.2e} and {high:.2e}")
